// resets HELPER: sums until rank 0 finds the file `finish` in ELASTIC_FOLDER, and checks every element.
#include <unistd.h>

#include "../door/check.h"

enum { kCount = 100000 };
static float data[kCount + 1];

int main(int argc, char** argv) {
  CHECK(argc == 2);
  sealring_comm* world;
  CHECK(sealring_init(&(sealring_options){.helper = argv[1]}, &world) == SEALRING_OK);
  CHECK(chdir(getenv("ELASTIC_FOLDER")) == 0);
  const int rank = sealring_rank(world), size = sealring_size(world);
  for (int round = 0; data[kCount] == 0; round++) {
    for (int i = 0; i < kCount; i++) data[i] = (i + round) % 1000 * (rank + 1);
    data[kCount] = rank == 0 && access("finish", F_OK) == 0;
    CHECK(sum(world, data, kCount + 1) == SEALRING_OK);
    for (int i = 0; i < kCount; i++) CHECK(data[i] == (i + round) % 1000 * size * (size + 1) / 2);
    if (round == 0) fprintf(stderr, "rank %d is summing\n", rank);
  }
  return 0;
}
