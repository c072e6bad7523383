// AES with 10 rounds (a key of 128 bits) or 14 (256 bits), in the encrypting direction.
#pragma once

#include <cstring>

#include "crypto/vaes/vectors.h"

namespace sealring::vaes {

template <size_t kRounds>
class Aes {
 public:
  // FIPS 197, section 5.2.
  SEALRING_VAES void ExpandKey(const uint8_t* key) {
    constexpr size_t kKeyWords = kRounds - 6;
    std::memcpy(words_, key, 4 * kKeyWords);
    for (uint32_t i = kKeyWords, round_constant = 1; i < 4 * (kRounds + 1); i++) {
      uint32_t word = words_[i - 1];
      // Word 0 of this is the substitution, and word 1 is the same, rotated.
      const __m128i substituted = _mm_aeskeygenassist_si128(_mm_set1_epi32(static_cast<int>(word)), 0);
      if (i % kKeyWords == 0) {
        word = _mm_extract_epi32(substituted, 1) ^ round_constant;
        round_constant = (round_constant << 1) ^ (round_constant >> 7) * 0x11b;
      } else if (i % kKeyWords == 4) {
        word = _mm_extract_epi32(substituted, 0);
      }
      words_[i] = words_[i - kKeyWords] ^ word;
    }
  }

  SEALRING_VAES __m512i RoundKey(size_t round) const {
    return InEveryLane(_mm_loadu_si128(reinterpret_cast<const __m128i*>(words_) + round));
  }

  SEALRING_VAES __m512i Encrypt(__m512i blocks) const {
    blocks ^= RoundKey(0);
    for (size_t round = 1; round < kRounds; round++) blocks = _mm512_aesenc_epi128(blocks, RoundKey(round));
    return _mm512_aesenclast_epi128(blocks, RoundKey(kRounds));
  }

 private:
  uint32_t words_[4 * (kRounds + 1)];
};

}  // namespace sealring::vaes
