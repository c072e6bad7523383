// A vector holds four blocks of 16 bytes, one in each lane. A stride is the vectors that go through the cipher
// together.
#pragma once

#include <immintrin.h>

#include <cstddef>
#include <cstdint>

#define SEALRING_VAES __attribute__((target("aes,vaes,vpclmulqdq,avx512bw,avx512vl")))

namespace sealring::vaes {

constexpr size_t kBlockBytes = 16;
constexpr size_t kVectorBlocks = 4;
constexpr size_t kVectorBytes = kVectorBlocks * kBlockBytes;
constexpr size_t kStrideVectors = 16;
constexpr size_t kStrideBlocks = kStrideVectors * kVectorBlocks;
constexpr size_t kStrideBytes = kStrideBlocks * kBlockBytes;

// For 1 to 64 bytes.
inline __mmask64 FirstBytes(size_t bytes) { return ~uint64_t{0} >> (kVectorBytes - bytes); }

// The unmasked forms of these two intrinsics draw false warnings from GCC 12.
SEALRING_VAES inline __m512i InEveryLane(__m128i block) { return _mm512_maskz_broadcast_i32x4(0xffff, block); }
template <int kLane>
SEALRING_VAES inline __m128i Lane(__m512i blocks) {
  return _mm512_maskz_extracti32x4_epi32(0xf, blocks, kLane);
}

SEALRING_VAES inline __m512i InFirstLane(__m128i block) { return _mm512_zextsi128_si512(block); }

// The bytes of each block, backwards.
SEALRING_VAES inline __m512i Reversed(__m512i blocks) {
  return _mm512_shuffle_epi8(blocks, InEveryLane(_mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)));
}

// Stops the compiler from bunching like instructions, which would leave parts of the core idle.
SEALRING_VAES inline void ComputeHere(__m512i& value) { asm volatile("" : "+v"(value)); }

}  // namespace sealring::vaes
