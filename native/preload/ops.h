// Who does the arithmetic of a reduction: the core if it can, and else MPI_Reduce_local.
#pragma once

#include <optional>

#include "preload/buffer.h"

namespace sealring::preload {

struct CoreArithmetic {
  int type, op;
  // How many of the core's elements make one of MPI's: two for a complex sum.
  int width;
};

std::optional<CoreArithmetic> ArithmeticOfCore(const Datatype& type, MPI_Op op);

// One of MPI's ops. Holding it keeps the handle valid.
struct Op {
  // Throws if MPI does not define `handle` on `type`.
  static std::shared_ptr<const Op> For(MPI_Op handle, const Datatype& type);

  explicit Op(MPI_Op handle) : handle(handle) {}
  ~Op();

  // `operands` holds parts of `count` elements. Each of the first `parts` becomes the reduction of itself and all
  // before it, in that order, so the op need not commute.
  void Accumulate(const Buffer& operands, MPI_Count count, int parts) const;

  MPI_Op handle;
  bool is_freed = false;
};

int FreeOp(MPI_Op* handle);

}  // namespace sealring::preload
