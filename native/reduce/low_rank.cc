// Each loop finishes one row before the next, so the matrix comes from memory once, whatever the rank.
#include "reduce/low_rank.h"

#include "reduce/dispatch.h"

namespace sealring {
namespace {

// A fixed number of partial sums lets the compiler use vectors of any width without changing the order of additions.
[[gnu::always_inline]] inline float Dot(const float* a, const float* b, size_t count) {
  constexpr size_t kSums = 16;
  float sums[kSums] = {};
  size_t i = 0;
  for (; i + kSums <= count; i += kSums) {
#pragma GCC unroll 1
    for (size_t lane = 0; lane < kSums; lane++) sums[lane] += a[i + lane] * b[i + lane];
  }
  float total = 0;
  for (; i < count; i++) total += a[i] * b[i];
  for (const float sum : sums) total += sum;
  return total;
}

[[gnu::always_inline]] inline void AddScaled(float* to, const float* from, float factor, size_t count) {
  for (size_t i = 0; i < count; i++) to[i] += factor * from[i];
}

[[gnu::always_inline]] inline void AddAndMultiplyLoop(LowRankShape shape, float* matrix, const float* addend,
                                                      const float* q, float* p) {
  const auto [rows, columns, rank] = shape;
  for (size_t row = 0; row < rows; row++, matrix += columns, addend += columns) {
    AddScaled(matrix, addend, 1, columns);
    for (size_t k = 0; k < rank; k++) p[k * rows + row] = Dot(matrix, q + k * columns, columns);
  }
}

[[gnu::always_inline]] inline void MultiplyTransposedLoop(LowRankShape shape, const float* matrix, const float* p,
                                                          float* q) {
  const auto [rows, columns, rank] = shape;
  std::fill_n(q, rank * columns, 0.f);
  for (size_t row = 0; row < rows; row++, matrix += columns) {
    for (size_t k = 0; k < rank; k++) AddScaled(q + k * columns, matrix, p[k * rows + row], columns);
  }
}

[[gnu::always_inline]] inline void ExpandLoop(LowRankShape shape, float* matrix, const float* p, const float* q,
                                              bool subtract) {
  const auto [rows, columns, rank] = shape;
  const float sign = subtract ? -1 : 1;
  for (size_t row = 0; row < rows; row++, matrix += columns) {
    if (!subtract) std::fill_n(matrix, columns, 0.f);
    for (size_t k = 0; k < rank; k++) AddScaled(matrix, q + k * columns, sign * p[k * rows + row], columns);
  }
}

}  // namespace

void AddAndMultiply(LowRankShape shape, float* matrix, const float* addend, const float* q, float* p) {
  Dispatch<AddAndMultiplyLoop>::Best()(shape, matrix, addend, q, p);
}

void MultiplyTransposed(LowRankShape shape, const float* matrix, const float* p, float* q) {
  Dispatch<MultiplyTransposedLoop>::Best()(shape, matrix, p, q);
}

void Expand(LowRankShape shape, float* matrix, const float* p, const float* q, bool subtract) {
  Dispatch<ExpandLoop>::Best()(shape, matrix, p, q, subtract);
}

}  // namespace sealring
