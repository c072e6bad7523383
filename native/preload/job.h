// This process's place in the job, from MPI_Init to MPI_Finalize.
#pragma once

#include <atomic>

#include "api/sealring.h"
#include "preload/real_mpi.h"

namespace sealring::preload {

// The generated wrappers define these.
extern const char kHelperPath[], kNodePath[];

struct Job {
  // Null before MPI_Init and after MPI_Finalize.
  sealring_comm* world = nullptr;
  // A copy of MPI_COMM_SELF for our own use. It returns its errors.
  MPI_Comm self = MPI_COMM_NULL;
  // Set once the program has had MPI itself communicate. MPI works only while it is called, so from then on no call of
  // ours may block without calling it now and then.
  std::atomic<bool> mpi_needs_progress = false;
};

extern Job job;

bool IsMpiRunning();
// Lets MPI work on what it has pending.
void ProgressMpi();

int Init(int* argc, char*** argv);
int InitThread(int* argc, char*** argv, int required, int* provided);
int InitTools(int required, int* provided);
int Finalize();

}  // namespace sealring::preload
