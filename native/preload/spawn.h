// A communicator within one host may spawn, but only onto that host: we share no key with the new processes.
#pragma once

#include "preload/real_mpi.h"

namespace sealring::preload {

int Spawn(const char* command, char** argv, int count, MPI_Info info, int root, MPI_Comm comm, MPI_Comm* children,
          int* codes);
int SpawnMultiple(int programs, char** commands, char*** argvs, const int* counts, const MPI_Info* infos, int root,
                  MPI_Comm comm, MPI_Comm* children, int* codes);

}  // namespace sealring::preload
