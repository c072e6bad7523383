// GHASH, computed as POLYVAL over blocks with their bytes reversed, which needs no reversal of bits (RFC 8452,
// appendix A). A product in that field carries a factor of x^-128.
#pragma once

#include "crypto/vaes/vectors.h"

namespace sealring::vaes {

// The field's polynomial, x^128 + x^127 + x^126 + x^121 + 1, from x^64 to x^127.
constexpr auto kPolynomial = static_cast<int64_t>(0xc2ULL << 56);

// Which halves of two blocks to multiply.
enum Halves { kLowLow = 0x00, kHighLow = 0x01, kLowHigh = 0x10, kHighHigh = 0x11 };

template <Halves kHalves>
SEALRING_VAES inline __m512i Times(__m512i a, __m512i b) {
  return _mm512_clmulepi64_epi128(a, b, kHalves);
}

// In each lane, the sum of the halves of `a`, and then that of `b`.
SEALRING_VAES inline __m512i HalvesSummed(__m512i a, __m512i b) {
  return _mm512_mask_blend_epi64(0xaa, a, b) ^ _mm512_alignr_epi8(b, a, 8);
}

// upper + lower·x^-64
SEALRING_VAES inline __m512i Folded(__m512i upper, __m512i lower) {
  return upper ^ _mm512_alignr_epi8(lower, lower, 8) ^ Times<kLowLow>(lower, _mm512_set1_epi64(kPolynomial));
}

// The sum over the lanes of low + middle·x^64 + high·x^128, as an element of the field.
SEALRING_VAES inline __m128i Reduced(__m512i low, __m512i middle, __m512i high) {
  const __m512i lanes = Folded(high, Folded(middle, low));
  return Lane<0>(lanes) ^ Lane<1>(lanes) ^ Lane<2>(lanes) ^ Lane<3>(lanes);
}

SEALRING_VAES inline __m128i DotProduct(__m512i a, __m512i b) {
  return Reduced(Times<kLowLow>(a, b), Times<kHighLow>(a, b) ^ Times<kLowHigh>(a, b), Times<kHighHigh>(a, b));
}

// The powers of the hash key H, with which many blocks share one reduction.
struct Powers {
  // From H^64 down to H. Zeros follow, so that a vector may begin at any of them.
  alignas(kVectorBytes) __m128i falling[kStrideBlocks + kVectorBlocks]{};
  __m512i halves_summed[kStrideVectors / 2];

  SEALRING_VAES void Fill(__m128i hash_key) {
    const __m128i reversed = Lane<0>(Reversed(InFirstLane(hash_key)));
    const __m128i doubled = _mm_slli_epi64(reversed, 1) ^ _mm_srli_epi64(_mm_slli_si128(reversed, 8), 63);
    const __m128i overflows = _mm_shuffle_epi32(_mm_srai_epi32(reversed, 31), 0xff);
    falling[kStrideBlocks - 1] = doubled ^ (overflows & _mm_set_epi64x(kPolynomial, 1));
    for (size_t i = kStrideBlocks - 1; i > 0; i--) falling[i - 1] = DotProduct(InFirstLane(falling[i]), ForLast(1));
    for (size_t i = 0; i < kStrideVectors; i += 2) halves_summed[i / 2] = HalvesSummed(ForVector(i), ForVector(i + 1));
  }

  SEALRING_VAES __m512i ForVector(size_t index) const { return _mm512_load_si512(falling + index * kVectorBlocks); }
  SEALRING_VAES __m512i ForLast(size_t blocks) const { return _mm512_loadu_si512(falling + kStrideBlocks - blocks); }

  // The hash after the first `count` of `blocks`.
  SEALRING_VAES __m128i Absorb(__m128i hash, __m512i blocks, size_t count) const {
    return DotProduct(Reversed(blocks) ^ InFirstLane(hash), ForLast(count));
  }
};

// Hashes one stride in small steps, two vectors at a time. Karatsuba's method takes three multiplications, not four.
class StrideHash {
 public:
  static constexpr size_t kStepsPerPair = 4;
  static constexpr size_t kSteps = kStepsPerPair * kStrideVectors / 2;

  SEALRING_VAES StrideHash(const Powers& powers, const uint8_t* ciphertext, __m128i hash)
      : powers_(powers), ciphertext_(ciphertext), hash_(hash) {}

  [[gnu::always_inline]] SEALRING_VAES void Step(size_t step) {
    // The first pair needs the hash of the stride before, so it goes last.
    const size_t pair = (kSteps - 1 - step) / kStepsPerPair;
    const __m512i for_a = powers_.ForVector(2 * pair), for_b = powers_.ForVector(2 * pair + 1);
    const __m512i for_halves = powers_.halves_summed[pair];
    switch (step % kStepsPerPair) {
      case 0: return Load(pair);
      case 1: return Add(low_, Times<kLowLow>(a_, for_a), Times<kLowLow>(b_, for_b));
      case 2: return Add(high_, Times<kHighHigh>(a_, for_a), Times<kHighHigh>(b_, for_b));
      default: return Add(middle_, Times<kLowLow>(halves_, for_halves), Times<kHighHigh>(halves_, for_halves));
    }
  }

  SEALRING_VAES __m128i Finish() const { return Reduced(low_, middle_ ^ low_ ^ high_, high_); }

 private:
  SEALRING_VAES void Load(size_t pair) {
    a_ = Reversed(_mm512_loadu_si512(ciphertext_ + 2 * pair * kVectorBytes));
    b_ = Reversed(_mm512_loadu_si512(ciphertext_ + (2 * pair + 1) * kVectorBytes));
    if (pair == 0) a_ ^= InFirstLane(hash_);
    halves_ = HalvesSummed(a_, b_);
    ComputeHere(halves_);
  }

  SEALRING_VAES static void Add(__m512i& sum, __m512i a, __m512i b) {
    constexpr int kSumOfThree = 0x96;
    sum = _mm512_ternarylogic_epi64(sum, a, b, kSumOfThree);
    ComputeHere(sum);
  }

  const Powers& powers_;
  const uint8_t* const ciphertext_;
  const __m128i hash_;
  __m512i a_{}, b_{}, halves_{}, low_{}, middle_{}, high_{};
};

}  // namespace sealring::vaes
