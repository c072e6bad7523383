// 16-bit floats, converted without branches so that loops over them vectorise. Rounding is to nearest, ties to even.
#pragma once

#include <bit>
#include <cstdint>

namespace sealring {

struct Float16 {
  using Bits = uint16_t;

  [[gnu::always_inline]] static float Widen(Bits half) {
    const uint32_t magnitude = half & 0x7fffu;
    const uint32_t subnormal = std::bit_cast<uint32_t>(static_cast<float>(static_cast<int32_t>(magnitude)) * 0x1p-24f);
    const uint32_t rebias = magnitude >= 0x7c00 ? (255u - 31) << 23 : (127u - 15) << 23;
    const uint32_t bits = magnitude < 0x400 ? subnormal : (magnitude << 13) + rebias;
    return std::bit_cast<float>(bits | (half & 0x8000u) << 16);
  }

  [[gnu::always_inline]] static Bits Narrow(float value) {
    const uint32_t bits = std::bit_cast<uint32_t>(value), magnitude = bits & 0x7fffffff;
    // The last bit of 0.5f weighs 2^-24, as that of a subnormal half does, so the addition rounds for us.
    const uint32_t subnormal = std::bit_cast<uint32_t>(std::bit_cast<float>(magnitude) + 0.5f) - 0x3f000000;
    const uint32_t normal = (magnitude - ((127u - 15) << 23) + 0xfff + (magnitude >> 13 & 1)) >> 13;
    uint32_t half = magnitude < 0x38800000 ? subnormal : normal;
    half = magnitude >= 0x47800000 ? 0x7c00 : half;
    half = magnitude > 0x7f800000 ? 0x7e00 : half;
    return static_cast<Bits>(half | (bits >> 16 & 0x8000));
  }
};

struct Bfloat16 {
  using Bits = uint16_t;

  [[gnu::always_inline]] static float Widen(Bits half) { return std::bit_cast<float>(uint32_t{half} << 16); }

  [[gnu::always_inline]] static Bits Narrow(float value) {
    const uint32_t bits = std::bit_cast<uint32_t>(value);
    return static_cast<Bits>(value == value ? (bits + 0x7fff + (bits >> 16 & 1)) >> 16 : 0x7fc0);
  }
};

}  // namespace sealring
