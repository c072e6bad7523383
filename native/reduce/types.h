#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace sealring {

// The orders are those of ELEMENT_TYPES and NATIVE_OPS in src/backend/calls/element-types.ts.
enum class Type { kI8, kU8, kU8Clamped, kI16, kU16, kI32, kU32, kI64, kU64, kF32, kF64, kF16, kBf16, kI128, kCount };
enum class Op {
  kSum,
  kMin,
  kMax,
  kProduct,
  kBitwiseAnd,
  kBitwiseOr,
  kBitwiseXor,
  kLogicalAnd,
  kLogicalOr,
  kLogicalXor
};

__extension__ using Int128 = __int128;
__extension__ using Uint128 = unsigned __int128;

constexpr size_t SizeOf(Type type) {
  constexpr size_t kSizes[] = {1, 1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 2, 2, 16};
  return kSizes[static_cast<size_t>(type)];
}

// Payloads of coalesced segments lie at any address.
template <class T>
[[gnu::always_inline]] inline T Read(const uint8_t* array, size_t index) {
  T value;
  std::memcpy(&value, array + index * sizeof(T), sizeof(T));
  return value;
}

template <class T>
[[gnu::always_inline]] inline void Write(uint8_t* array, size_t index, T value) {
  std::memcpy(array + index * sizeof(T), &value, sizeof(T));
}

}  // namespace sealring
