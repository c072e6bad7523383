#include "reduce/convert.h"

#include <cmath>

#include "reduce/dispatch.h"
#include "reduce/half.h"

namespace sealring {
namespace {

template <class Stored, class Working>
struct Cast {
  using Bits = Stored;
  [[gnu::always_inline]] static Working Widen(Bits bits) { return static_cast<Working>(bits); }
  [[gnu::always_inline]] static Bits Narrow(Working value) { return static_cast<Bits>(value); }
};

struct ClampedByte {
  using Bits = uint8_t;
  [[gnu::always_inline]] static double Widen(Bits bits) { return bits; }
  [[gnu::always_inline]] static Bits Narrow(double value) {
    return static_cast<Bits>(value > 0 ? std::min(value, 255.0) : 0);
  }
};

template <class Codec, class Working>
[[gnu::always_inline]] inline void LoadFloats(uint8_t* to, const uint8_t* from, size_t count, Scale scale) {
  const auto factor = static_cast<Working>(scale.factor);
#pragma GCC ivdep
  for (size_t i = 0; i < count; i++) Write<Working>(to, i, Codec::Widen(Read<typename Codec::Bits>(from, i)) * factor);
}

template <class Codec, class Working>
[[gnu::always_inline]] inline void StoreFloats(uint8_t* to, const uint8_t* from, size_t count, Scale scale) {
  const auto divisor = static_cast<Working>(scale.divisor), factor = static_cast<Working>(scale.factor);
  // Multiplying by a reciprocal is exact only for a power of two.
  if (std::has_single_bit(static_cast<uint64_t>(scale.divisor))) {
    const Working both = factor / divisor;
#pragma GCC ivdep
    for (size_t i = 0; i < count; i++) Write(to, i, Codec::Narrow(Read<Working>(from, i) * both));
  } else {
#pragma GCC ivdep
    for (size_t i = 0; i < count; i++) Write(to, i, Codec::Narrow(Read<Working>(from, i) / divisor * factor));
  }
}

// The exact product, rounded down, and wrapped to 128 bits.
Int128 ExactProduct(Int128 value, double factor) {
  // The factor's magnitude is digits * 2^exponent.
  int exponent = 0;
  const auto digits = static_cast<uint64_t>(std::ldexp(std::frexp(std::abs(factor), &exponent), 53));
  exponent -= 53;
  if (factor < 0) value = static_cast<Int128>(-static_cast<Uint128>(value));
  if (exponent >= 0) return exponent < 128 ? static_cast<Int128>(static_cast<Uint128>(value) * digits << exponent) : 0;
  // value * digits is high * 2^64 plus the lower half of low.
  const Uint128 low = Uint128{static_cast<uint64_t>(value)} * digits;
  const Int128 high = (value >> 64) * digits + static_cast<Int128>(low >> 64);
  if (exponent <= -64) return high >> std::min(-exponent - 64, 127);
  return high << (64 + exponent) | static_cast<uint64_t>(low) >> -exponent;
}

// As JavaScript's Math.floor(value * factor), stored in a typed array. A 64-bit integer gets the exact product where
// float64 would lose its last digits.
template <class Working>
Working ScaleInteger(Working value, Scale scale) {
  if (scale.divisor != 1) {
    const auto divisor = static_cast<Working>(scale.divisor);
    value = value / divisor - (value % divisor < 0);
  }
  if (scale.factor == 1) return value;
  const double rounded = static_cast<double>(value), product = std::floor(rounded * scale.factor);
  if (std::abs(rounded) < 0x1p53 && std::abs(product) < 0x1p53)
    return static_cast<Working>(static_cast<int64_t>(product));
  if constexpr (sizeof(Working) == sizeof(Int128)) return ExactProduct(value, scale.factor);
  // Only the lowest 32 bits are stored in the end.
  return std::isfinite(product) ? static_cast<Working>(static_cast<int64_t>(std::fmod(product, 0x1p32))) : 0;
}

template <class Stored, class Working>
void LoadIntegers(uint8_t* to, const uint8_t* from, size_t count, Scale scale) {
  for (size_t i = 0; i < count; i++) Write(to, i, ScaleInteger<Working>(Read<Stored>(from, i), scale));
}

template <class Stored, class Working>
void StoreIntegers(uint8_t* to, const uint8_t* from, size_t count, Scale scale) {
  for (size_t i = 0; i < count; i++) Write(to, i, static_cast<Stored>(ScaleInteger(Read<Working>(from, i), scale)));
}

template <class Codec, class Working>
Conversion Floats() {
  return {Dispatch<LoadFloats<Codec, Working>>::Best(), Dispatch<StoreFloats<Codec, Working>>::Best()};
}

template <class Stored, class Working>
Conversion Integers() {
  return {LoadIntegers<Stored, Working>, StoreIntegers<Stored, Working>};
}

constexpr int Pair(Type stored, Type working) {
  return static_cast<int>(stored) * static_cast<int>(Type::kCount) + static_cast<int>(working);
}

}  // namespace

Conversion FindConversion(Type stored, Type working) {
  using enum Type;
  switch (Pair(stored, working)) {
    case Pair(kI8, kI32): return Integers<int8_t, int32_t>();
    case Pair(kU8, kI32): return Integers<uint8_t, int32_t>();
    case Pair(kI16, kI32): return Integers<int16_t, int32_t>();
    case Pair(kU16, kI32): return Integers<uint16_t, int32_t>();
    case Pair(kI32, kI64): return Integers<int32_t, int64_t>();
    case Pair(kU32, kI64): return Integers<uint32_t, int64_t>();
    case Pair(kI64, kI128): return Integers<int64_t, Int128>();
    case Pair(kU64, kI128): return Integers<uint64_t, Int128>();
    case Pair(kU8Clamped, kF64): return Floats<ClampedByte, double>();
    case Pair(kF16, kF32): return Floats<Float16, float>();
    case Pair(kBf16, kF32): return Floats<Bfloat16, float>();
    case Pair(kF32, kF32): return Floats<Cast<float, float>, float>();
    case Pair(kF64, kF32): return Floats<Cast<double, float>, float>();
    case Pair(kF64, kF64): return Floats<Cast<double, double>, double>();
    default: return {};
  }
}

}  // namespace sealring
