// Floats as 8-bit codes. Every 256 elements share a scale:
//
//   scale (float32) | up to 256 codes (int8) | scale | codes | ...
//
// An element is its code times the scale. A negative scale marks elements that are not all finite: among those, the
// codes 127, -127 and -128 stand for infinity, minus infinity and NaN.
#pragma once

#include "reduce/wire_format.h"

namespace sealring {

// INT8_SCALE_ELEMENTS in src/backend/planner/plan/narrowing.ts says the same.
constexpr size_t kElementsPerScale = 256;

WireFormat Int8Format();

// Adds `remainder` to `values`, rounds those to what the codes can carry, and leaves the difference in `remainder`.
void RoundWithRemainder(uint8_t* values, uint8_t* remainder, size_t count);

}  // namespace sealring
