#pragma once

#include "api/sealring.h"

namespace sealring::preload {

// Makes the world of MPI_COMM_WORLD's ranks. MPI carries the rounds of the handshake.
sealring_comm* JoinThroughMpi();

}  // namespace sealring::preload
