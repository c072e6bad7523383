#include "reduce/wire_format.h"

#include <algorithm>

#include "failure.h"
#include "reduce/int8.h"

namespace sealring {
namespace {

// The elements that pass through a buffer on the stack at a time: whole scales, and few enough for the L1 cache.
constexpr size_t kPiece = 8 * kElementsPerScale;

}  // namespace

WireFormat WireFormat::For(Type wire, Type working) {
  if (wire == working) return {{}, SizeOf(wire)};
  Require(working == Type::kF32 && (wire == Type::kI8 || wire == Type::kF16 || wire == Type::kBf16),
          "no such compression");
  return wire == Type::kI8 ? Int8Format() : WireFormat(FindConversion(wire, working), SizeOf(wire));
}

void WireFormat::DecodeOnto(uint8_t* to, const uint8_t* from, const uint8_t* onto, size_t count,
                            ReduceKernel reduce) const {
  alignas(64) uint8_t decoded[kPiece * sizeof(float)];
  for (size_t done = 0; done < count; done += kPiece) {
    const size_t run = std::min(kPiece, count - done);
    Decode(decoded, from + Bytes(done), run);
    reduce(to + done * sizeof(float), decoded, onto + done * sizeof(float), run);
  }
}

void WireFormat::Round(uint8_t* to, const uint8_t* from, size_t count) const {
  alignas(64) uint8_t encoded[kPiece * sizeof(float)];
  for (size_t done = 0; done < count; done += kPiece) {
    const size_t run = std::min(kPiece, count - done);
    Encode(encoded, from + done * sizeof(float), run);
    Decode(to + done * sizeof(float), encoded, run);
  }
}

}  // namespace sealring
