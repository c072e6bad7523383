// PowerSGD's passes over a matrix. They round alike on every processor, so that all ranks get the same bits.
#pragma once

#include <cstddef>

namespace sealring {

// A matrix lies row after row. P has `rank` vectors of `rows` elements and Q has `rank` of `columns`, one after
// another.
struct LowRankShape {
  size_t rows, columns, rank;
};

// Adds `addend` to the matrix M, and sets P to M Q.
void AddAndMultiply(LowRankShape shape, float* matrix, const float* addend, const float* q, float* p);

// Sets Q to the transpose of M times P.
void MultiplyTransposed(LowRankShape shape, const float* matrix, const float* p, float* q);

// Sets M to P times the transpose of Q, or takes that product out of M.
void Expand(LowRankShape shape, float* matrix, const float* p, const float* q, bool subtract);

}  // namespace sealring
