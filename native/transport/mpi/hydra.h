// Leaves a job of MPICH's launcher, Hydra, without MPI_Finalize. It speaks version 1 of PMI, which is lines of text.
#pragma once

namespace sealring {

// Returns once every rank has called it. `socket` is this rank's connection to Hydra. MPI must not be used afterwards.
void SignOffFromHydra(int socket);

}  // namespace sealring
