// resets FILE: sums and passes messages round the ranks until rank 0 finds the file, and checks every element.
#include <assert.h>
#include <mpi.h>
#include <stdio.h>
#include <unistd.h>

enum { kCount = 100000 };
static int own[kCount], received[kCount];

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank, size;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  const int before = (rank + size - 1) % size, after = (rank + 1) % size;
  for (int round = 0, is_finished = 0; !is_finished; round++) {
    for (int i = 0; i < kCount; i++) own[i] = (i + round) * (rank + 1);
    MPI_Allreduce(own, received, kCount, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    for (int i = 0; i < kCount; i++) assert(received[i] == (i + round) * size * (size + 1) / 2);
    MPI_Sendrecv(own, kCount, MPI_INT, after, 0, received, kCount, MPI_INT, before, 0, MPI_COMM_WORLD,
                 MPI_STATUS_IGNORE);
    for (int i = 0; i < kCount; i++) assert(received[i] == (i + round) * (before + 1));
    is_finished = access(argv[1], F_OK) == 0;
    MPI_Bcast(&is_finished, 1, MPI_INT, 0, MPI_COMM_WORLD);
    if (round == 0) fprintf(stderr, "rank %d is summing\n", rank);
  }
  return MPI_Finalize();
}
