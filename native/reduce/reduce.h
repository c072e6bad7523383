#pragma once

#include "reduce/types.h"

namespace sealring {

// to = a ⊕ b. `to` may be `a` or `b`. The result has the same bits with the operands swapped.
using ReduceKernel = void (*)(uint8_t* to, const uint8_t* a, const uint8_t* b, size_t count);

// Null for a type that is only stored, never summed.
ReduceKernel FindReduceKernel(Type type, Op op);

}  // namespace sealring
