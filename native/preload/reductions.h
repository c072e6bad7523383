// Reductions and scans. Where the core lacks the arithmetic, it moves the operands and MPI reduces them in rank order.
// The count and the datatype of `result` also describe `input`.
#pragma once

#include "preload/collectives.h"

namespace sealring::preload {

CollectivePointer Allreduce(const Call& call, const void* input, const Array& result, MPI_Op op);
CollectivePointer Reduce(const Call& call, const void* input, const Array& result, MPI_Op op, int root);
CollectivePointer ReduceScatter(const Call& call, const void* input, const Array& result, MPI_Op op);
CollectivePointer Scan(const Call& call, const void* input, const Array& result, MPI_Op op);
CollectivePointer ExclusiveScan(const Call& call, const void* input, const Array& result, MPI_Op op);

// As CommToSeal, but a long allreduce goes through the core within a host too, where it is faster than MPI's.
Comm CommForAllreduce(const char* function, MPI_Comm handle, MPI_Count count, MPI_Datatype type, MPI_Op op);

}  // namespace sealring::preload
