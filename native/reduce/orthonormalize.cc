#include "reduce/orthonormalize.h"

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace sealring {
namespace {

// What is left of a vector is only float32 rounding if it is this much shorter than the vector was.
constexpr double kNoise = 1e-6;
constexpr uint32_t kGoldenRatio = 0x9e3779b9;

// A bijection in which every input bit affects every output bit.
uint32_t Mix(uint32_t x) {
  x = (x ^ (x >> 16)) * 0x85ebca6b;
  x = (x ^ (x >> 13)) * 0xc2b2ae35;
  return x ^ (x >> 16);
}

// The standard library's distributions differ between its versions, and so could between ranks.
void FillAtRandom(std::span<float> vector, std::initializer_list<uint64_t> keys) {
  uint32_t state = 0, counter = 0;
  for (const uint64_t key : keys) state = Mix(Mix(state + kGoldenRatio + key) + (key >> 32));
  for (float& element : vector) element = Mix(Mix(counter += kGoldenRatio) ^ state) / 0x1p32 - 0.5;
}

double Dot(std::span<const float> a, std::span<const float> b) {
  double sum = 0;
  for (size_t i = 0; i < a.size(); i++) sum += double{a[i]} * b[i];
  return sum;
}

// Returns false if nothing is left of `vector` once the `earlier` ones are taken out of it.
bool MakeUnitAndOrthogonal(std::span<float> vector, std::span<const float> earlier) {
  // The second pass takes out what rounding left of the earlier vectors in the first.
  for (int pass = 0; pass < 2; pass++) {
    const double before = std::sqrt(Dot(vector, vector));
    for (size_t at = 0; at < earlier.size(); at += vector.size()) {
      const auto other = earlier.subspan(at, vector.size());
      const double share = Dot(other, vector);
      for (size_t i = 0; i < vector.size(); i++) vector[i] -= share * other[i];
    }
    const double after = std::sqrt(Dot(vector, vector));
    if (!(after > kNoise * before)) return false;
    for (float& element : vector) element *= 1 / after;
  }
  return true;
}

}  // namespace

void Orthonormalize(std::span<float> vectors, size_t count) {
  if (!std::ranges::all_of(vectors, [](float element) { return std::isfinite(element); })) return;
  const size_t length = vectors.size() / count;
  for (size_t at = 0; at < vectors.size(); at += length) {
    const auto vector = vectors.subspan(at, length);
    for (size_t attempt = 0; !MakeUnitAndOrthogonal(vector, vectors.first(at)); attempt++) {
      FillAtRandom(vector, {at, length, attempt});
    }
  }
}

}  // namespace sealring
