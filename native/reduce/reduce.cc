#include "reduce/reduce.h"

#include <bit>
#include <limits>
#include <type_traits>

#include "reduce/dispatch.h"

namespace sealring {
namespace {

// The processor's own choice among two NaNs, or among 0 and -0, depends on the order of the operands. Two ranks that
// add each other's data would then differ, so both cases are settled here.
template <class T, Op op>
[[gnu::always_inline]] inline T CombineFloats(T a, T b) {
  constexpr T kNan = std::numeric_limits<T>::quiet_NaN();
  if constexpr (op == Op::kSum || op == Op::kProduct) {
    const T result = op == Op::kSum ? a + b : a * b;
    return result == result ? result : kNan;
  } else {
    using Bits = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;
    const Bits x = std::bit_cast<Bits>(a), y = std::bit_cast<Bits>(b);
    T result = a == b ? std::bit_cast<T>(op == Op::kMin ? x | y : x & y) : kNan;
    result = a < b ? (op == Op::kMin ? a : b) : result;
    return b < a ? (op == Op::kMin ? b : a) : result;
  }
}

template <class T, Op op>
[[gnu::always_inline]] inline T Combine(T a, T b) {
  // Unsigned arithmetic wraps as typed arrays do, where signed overflow would be undefined.
  using Wrapping = std::conditional_t<sizeof(T) == 16, Uint128, std::conditional_t<sizeof(T) == 8, uint64_t, uint32_t>>;
  if constexpr (std::is_floating_point_v<T>) {
    return CombineFloats<T, op>(a, b);
  } else if constexpr (op == Op::kSum) {
    return static_cast<T>(static_cast<Wrapping>(a) + static_cast<Wrapping>(b));
  } else if constexpr (op == Op::kProduct) {
    return static_cast<T>(static_cast<Wrapping>(a) * static_cast<Wrapping>(b));
  } else if constexpr (op == Op::kMin || op == Op::kMax) {
    return (op == Op::kMin) == (a < b) ? a : b;
  } else {
    if constexpr (op >= Op::kLogicalAnd) a = a != 0, b = b != 0;
    if constexpr (op == Op::kBitwiseAnd || op == Op::kLogicalAnd) return static_cast<T>(a & b);
    if constexpr (op == Op::kBitwiseOr || op == Op::kLogicalOr) return static_cast<T>(a | b);
    return static_cast<T>(a ^ b);
  }
}

template <class T, Op op>
[[gnu::always_inline]] inline void ReduceLoop(uint8_t* to, const uint8_t* a, const uint8_t* b, size_t count) {
#pragma GCC ivdep
  for (size_t i = 0; i < count; i++) Write(to, i, Combine<T, op>(Read<T>(a, i), Read<T>(b, i)));
}

// These ops do not care for signs, so `T` is unsigned.
template <class T>
ReduceKernel BitKernelFor(Op op) {
  switch (op) {
    case Op::kBitwiseAnd: return Dispatch<ReduceLoop<T, Op::kBitwiseAnd>>::Best();
    case Op::kBitwiseOr: return Dispatch<ReduceLoop<T, Op::kBitwiseOr>>::Best();
    case Op::kBitwiseXor: return Dispatch<ReduceLoop<T, Op::kBitwiseXor>>::Best();
    case Op::kLogicalAnd: return Dispatch<ReduceLoop<T, Op::kLogicalAnd>>::Best();
    case Op::kLogicalOr: return Dispatch<ReduceLoop<T, Op::kLogicalOr>>::Best();
    case Op::kLogicalXor: return Dispatch<ReduceLoop<T, Op::kLogicalXor>>::Best();
    default: return nullptr;
  }
}

template <class T>
ReduceKernel KernelFor(Op op) {
  if constexpr (std::is_integral_v<T> && sizeof(T) <= 8) {
    if (op > Op::kProduct) return BitKernelFor<std::make_unsigned_t<T>>(op);
  }
  switch (op) {
    case Op::kSum: return Dispatch<ReduceLoop<T, Op::kSum>>::Best();
    case Op::kMin: return Dispatch<ReduceLoop<T, Op::kMin>>::Best();
    case Op::kMax: return Dispatch<ReduceLoop<T, Op::kMax>>::Best();
    case Op::kProduct: return Dispatch<ReduceLoop<T, Op::kProduct>>::Best();
    default: return nullptr;
  }
}

}  // namespace

ReduceKernel FindReduceKernel(Type type, Op op) {
  switch (type) {
    case Type::kI8: return KernelFor<int8_t>(op);
    case Type::kU8: return KernelFor<uint8_t>(op);
    case Type::kI16: return KernelFor<int16_t>(op);
    case Type::kU16: return KernelFor<uint16_t>(op);
    case Type::kI32: return KernelFor<int32_t>(op);
    case Type::kU32: return KernelFor<uint32_t>(op);
    case Type::kI64: return KernelFor<int64_t>(op);
    case Type::kU64: return KernelFor<uint64_t>(op);
    case Type::kI128: return KernelFor<Int128>(op);
    case Type::kF32: return KernelFor<float>(op);
    case Type::kF64: return KernelFor<double>(op);
    default: return nullptr;
  }
}

}  // namespace sealring
