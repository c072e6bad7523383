/* A plain MPI program for the launcher's tests. Its argument says what rank 1 does in mid-job. */
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char** argv) {
  int rank, sum;
  const char* fate = argc > 1 ? argv[1] : "";
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Barrier(MPI_COMM_WORLD);
  if (rank == 1 && *fate) puts("rank 1 meets its fate"), fflush(stdout);
  if (rank == 1 && strcmp(fate, "killed") == 0) raise(SIGKILL);
  if (rank == 1 && strcmp(fate, "fails") == 0) exit(3);
  if (rank == 1 && strcmp(fate, "leaves") == 0) exit(0);
  MPI_Allreduce(&rank, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  printf("sum %d\n", sum);
  /* MPICH 4.0 over UCX's TCP can hang in MPI_Finalize if a peer is still inside its last call. */
  MPI_Barrier(MPI_COMM_WORLD);
  usleep(300000);
  return MPI_Finalize();
}
