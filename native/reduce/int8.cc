#include "reduce/int8.h"

#include <bit>
#include <cmath>
#include <limits>

#include "reduce/dispatch.h"

namespace sealring {
namespace {

using Limits = std::numeric_limits<float>;

constexpr size_t kScaleBytes = sizeof(float);
constexpr int32_t kMagnitudeBits = 0x7fffffff, kInfinityBits = 0x7f800000;
constexpr int8_t kLargestCode = 127, kNanCode = -128;

// The scale is cut to 17 significant bits, so that its product with a 7-bit code is exact. Decoded elements then
// give the same scale and codes again, and a sum can be sealed anew at every hop without drifting.
[[gnu::always_inline]] inline float ScaleFor(float largest, float largest_code) {
  return std::max(std::bit_cast<float>(std::bit_cast<uint32_t>(largest / largest_code) & ~0x7fu), Limits::min());
}

// Adding 1.5 * 2^23 leaves no bits for a fraction, so the processor rounds to nearest, into the lowest bits.
[[gnu::always_inline]] inline int8_t CodeOf(float steps) {
  return static_cast<int8_t>(std::bit_cast<uint32_t>(steps + 0x1.8p23f));
}

void EncodeNonFinite(uint8_t* to, const uint8_t* from, size_t count) {
  float largest = 0;
  for (size_t i = 0; i < count; i++) {
    if (const float value = Read<float>(from, i); std::isfinite(value)) largest = std::max(largest, std::abs(value));
  }
  const float scale = ScaleFor(largest, kLargestCode - 1);
  Write(to, 0, -scale);
  for (size_t i = 0; i < count; i++) {
    const float value = Read<float>(from, i);
    const int8_t special = std::isnan(value) ? kNanCode : value > 0 ? kLargestCode : -kLargestCode;
    Write(to + kScaleBytes, i, std::isfinite(value) ? CodeOf(value / scale) : special);
  }
}

void DecodeNonFinite(uint8_t* to, const uint8_t* codes, size_t count, float scale) {
  for (size_t i = 0; i < count; i++) {
    const int8_t code = Read<int8_t>(codes, i);
    const float value = code * (std::abs(code) == kLargestCode ? Limits::infinity() : scale);
    Write(to, i, code == kNanCode ? Limits::quiet_NaN() : value);
  }
}

[[gnu::always_inline]] inline void EncodeOneScale(uint8_t* to, const uint8_t* from, size_t count) {
  // Magnitudes are ordered as their bits are, with infinity and NaN on top.
  int32_t largest = 0;
  for (size_t i = 0; i < count; i++) largest = std::max(largest, Read<int32_t>(from, i) & kMagnitudeBits);
  if (largest >= kInfinityBits) return EncodeNonFinite(to, from, count);
  const float scale = ScaleFor(std::bit_cast<float>(largest), kLargestCode), inverse = 1 / scale;
  Write(to, 0, scale);
#pragma GCC ivdep
  for (size_t i = 0; i < count; i++) Write(to + kScaleBytes, i, CodeOf(Read<float>(from, i) * inverse));
}

[[gnu::always_inline]] inline void DecodeOneScale(uint8_t* to, const uint8_t* from, size_t count) {
  const float scale = Read<float>(from, 0);
  if (scale < 0) return DecodeNonFinite(to, from + kScaleBytes, count, -scale);
#pragma GCC ivdep
  for (size_t i = 0; i < count; i++) Write(to, i, Read<int8_t>(from + kScaleBytes, i) * scale);
}

constexpr size_t EncodedBytes(size_t count) {
  return count + (count + kElementsPerScale - 1) / kElementsPerScale * kScaleBytes;
}

// Both loops treat the last scale apart, so that all others have a length that the compiler knows.
[[gnu::always_inline]] inline void Encode(uint8_t* to, const uint8_t* from, size_t count, Scale) {
  for (; count >= kElementsPerScale; count -= kElementsPerScale) {
    EncodeOneScale(to, from, kElementsPerScale);
    to += EncodedBytes(kElementsPerScale);
    from += kElementsPerScale * sizeof(float);
  }
  if (count > 0) EncodeOneScale(to, from, count);
}

[[gnu::always_inline]] inline void Decode(uint8_t* to, const uint8_t* from, size_t count, Scale) {
  for (; count >= kElementsPerScale; count -= kElementsPerScale) {
    DecodeOneScale(to, from, kElementsPerScale);
    to += kElementsPerScale * sizeof(float);
    from += EncodedBytes(kElementsPerScale);
  }
  if (count > 0) DecodeOneScale(to, from, count);
}

[[gnu::always_inline]] inline void RoundAndKeep(uint8_t* values, uint8_t* remainder, size_t count) {
  constexpr size_t kPiece = 4 * kElementsPerScale;
  alignas(64) uint8_t wanted[kPiece * sizeof(float)], encoded[EncodedBytes(kPiece)];
  for (size_t done = 0; done < count; done += kPiece, values += sizeof wanted, remainder += sizeof wanted) {
    const size_t run = std::min(kPiece, count - done);
    for (size_t i = 0; i < run; i++) Write(wanted, i, Read<float>(values, i) + Read<float>(remainder, i));
    Encode(encoded, wanted, run, {});
    Decode(values, encoded, run, {});
#pragma GCC ivdep
    for (size_t i = 0; i < run; i++) {
      // An element that is not finite leaves NaN here, which would spoil every later step.
      const float lost = Read<float>(wanted, i) - Read<float>(values, i);
      Write(remainder, i, lost == lost ? lost : 0.0f);
    }
  }
}

}  // namespace

WireFormat Int8Format() { return {{Dispatch<Decode>::Best(), Dispatch<Encode>::Best()}, 1, kElementsPerScale}; }

void RoundWithRemainder(uint8_t* values, uint8_t* remainder, size_t count) {
  Dispatch<RoundAndKeep>::Best()(values, remainder, count);
}

}  // namespace sealring
