// The collectives of a topology, whose neighbours MPI knows.
#pragma once

#include "preload/collectives.h"

namespace sealring::preload {

CollectivePointer NeighborAllgather(const Call& call, const Array& sent, const Array& received);
CollectivePointer NeighborAlltoall(const Call& call, const Array& sent, const Array& received);

}  // namespace sealring::preload
