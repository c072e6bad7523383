// MPI's Wait and Test functions, for our requests and MPI's own in any mix.
#pragma once

#include "preload/real_mpi.h"

namespace sealring::preload {

int Wait(MPI_Request* handle, MPI_Status* status);
int Test(MPI_Request* handle, int* flag, MPI_Status* status);
int GetStatus(MPI_Request handle, int* flag, MPI_Status* status);
int WaitAll(int count, MPI_Request* handles, MPI_Status* statuses);
int TestAll(int count, MPI_Request* handles, int* flag, MPI_Status* statuses);
int WaitAny(int count, MPI_Request* handles, int* index, MPI_Status* status);
int TestAny(int count, MPI_Request* handles, int* index, int* flag, MPI_Status* status);
int WaitSome(int count, MPI_Request* handles, int* completed, int* indices, MPI_Status* statuses);
int TestSome(int count, MPI_Request* handles, int* completed, int* indices, MPI_Status* statuses);

// For a test or a probe that found nothing. The program will ask again, and what it waits for may need MPI or this
// core.
void GiveWay();

}  // namespace sealring::preload
