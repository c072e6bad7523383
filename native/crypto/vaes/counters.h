// GCM's counter blocks: the nonce, then a big-endian count of 32 bits.
#pragma once

#include "crypto/gcm.h"
#include "crypto/vaes/vectors.h"

namespace sealring::vaes {

// Counters are kept with their bytes reversed, so that the count is a lane's first word.
SEALRING_VAES inline __m512i Count(size_t blocks) { return InEveryLane(_mm_cvtsi32_si128(static_cast<int>(blocks))); }
SEALRING_VAES inline __m512i Advanced(__m512i counters, size_t blocks) {
  return _mm512_add_epi32(counters, Count(blocks));
}

// Counts 1 to 4.
SEALRING_VAES inline __m512i FirstCounters(const uint8_t* nonce) {
  const __m512i zeroth = Reversed(InEveryLane(_mm_maskz_loadu_epi8(FirstBytes(kNonceBytes), nonce)));
  return zeroth | _mm512_setr_epi64(1, 0, 2, 0, 3, 0, 4, 0);
}

// Makes the counter blocks of one stride after another, with the first round key added, in one instruction a vector.
//
// A stride's counts lie in two neighbouring runs, each from a multiple of 64. So every bit of a block can be chosen
// from the first block of the earlier run or the last of the later one: the low six as the block counts, and the rest
// from its own run. The choices are the same in every stride.
class StrideCounters {
 public:
  SEALRING_VAES StrideCounters(__m512i counters, __m512i first_key)
      : first_key_(first_key), run_(InEveryLane(Lane<0>(counters)) & ~Count(kStrideBlocks - 1)) {
    for (size_t i = 0; i < kStrideVectors; i++) {
      const __m512i offsets = _mm512_sub_epi32(Advanced(counters, i * kVectorBlocks), run_);
      const __m512i in_later_run = _mm512_sub_epi32(Count(0), offsets & Count(kStrideBlocks));
      choices_[i] = Reversed(offsets | in_later_run);
    }
  }

  SEALRING_VAES void Next(__m512i (&blocks)[kStrideVectors]) {
    constexpr int kSecondIfFirstElseThird = 0xca;
    const __m512i earlier = Reversed(run_) ^ first_key_;
    run_ = Advanced(run_, kStrideBlocks);
    const __m512i later = Reversed(run_ | Count(kStrideBlocks - 1)) ^ first_key_;
#pragma GCC unroll 16
    for (size_t i = 0; i < kStrideVectors; i++) {
      blocks[i] = _mm512_ternarylogic_epi64(choices_[i], later, earlier, kSecondIfFirstElseThird);
    }
  }

 private:
  const __m512i first_key_;
  __m512i run_, choices_[kStrideVectors];
};

}  // namespace sealring::vaes
