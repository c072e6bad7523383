#pragma once

#include "reduce/types.h"

namespace sealring {

// value / divisor * factor; an integer is rounded down after each.
struct Scale {
  double divisor = 1;
  double factor = 1;
  bool is_identity() const { return divisor == 1 && factor == 1; }
};

// `to` may be `from` where both types have one size.
using ConvertKernel = void (*)(uint8_t* to, const uint8_t* from, size_t count, Scale scale);

// Between the type that an array holds and the type that it is summed in. Scaling happens in the latter.
struct Conversion {
  ConvertKernel load = nullptr;
  ConvertKernel store = nullptr;
};

// Null kernels for a pair that makes no sense.
Conversion FindConversion(Type stored, Type working);

}  // namespace sealring
