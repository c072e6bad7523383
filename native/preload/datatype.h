#pragma once

#include <cstddef>
#include <memory>

#include "preload/real_mpi.h"

namespace sealring::preload {

// What we need to know of one of MPI's datatypes. Holding it keeps the handle valid.
struct Datatype {
  // Throws if there is no such datatype.
  static std::shared_ptr<const Datatype> Of(MPI_Datatype handle);

  explicit Datatype(MPI_Datatype handle);
  ~Datatype();

  MPI_Datatype handle;
  MPI_Count size = 0, extent = 0, true_lower_bound = 0, true_extent = 0;
  // Whether an array of it lies in memory just as it travels.
  bool is_dense = false;
  bool is_freed = false;
};

int FreeDatatype(MPI_Datatype* handle);

}  // namespace sealring::preload
