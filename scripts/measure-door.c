// One rank of scripts/measure-door.mjs. It times sums of about 64 KiB: of one length, and of a new length every time.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "api/sealring.h"

enum { kMiddle = 16384, kCalls = 2000, kRounds = 9 };

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void require(int holds) {
  if (!holds) exit((fprintf(stderr, "a call failed or was wrong: %s\n", sealring_last_error()), 1));
}

// Seconds a call. The changing lengths lie evenly on both sides of the repeated one, and none comes twice.
static double time_calls(sealring_comm* world, int is_changing) {
  static float data[kMiddle + kCalls];
  require(sealring_call(world, &(sealring_collective){.collective = SEALRING_BARRIER}) == SEALRING_OK);
  const double start = now();
  for (size_t call = 0; call < kCalls; call++) {
    const size_t count = is_changing ? kMiddle - kCalls / 2 + call * 997 % kCalls : kMiddle;
    const sealring_collective sum = {.type = SEALRING_FLOAT32,
                                     .count = count,
                                     .input = data,
                                     .input_bytes = sizeof data,
                                     .output = data,
                                     .output_bytes = sizeof data};
    data[count - 1] = 1;
    require(sealring_call(world, &sum) == SEALRING_OK && data[count - 1] == (float)sealring_size(world));
    data[count - 1] = 0;
  }
  return (now() - start) / kCalls;
}

int main(int argc, char** argv) {
  sealring_comm* world;
  const double start = now();
  require(argc == 2 && sealring_init(&(sealring_options){.helper = argv[1]}, &world) == SEALRING_OK);
  const int is_first = sealring_rank(world) == 0;
  if (is_first) printf("start %f\n", now() - start);
  for (int turn = 0; turn < 2 * kRounds; turn++) {
    const int is_changing = (turn + turn / 2) % 2;
    const double seconds = time_calls(world, is_changing);
    if (is_first) printf("%s %g\n", is_changing ? "changing" : "repeated", seconds);
  }
  char command[128];
  snprintf(command, sizeof command, "cat /proc/$(cut -d' ' -f1 /proc/%d/task/%d/children)/smaps_rollup", getpid(),
           getpid());
  fflush(stdout);
  return is_first ? system(command) != 0 : 0;
}
