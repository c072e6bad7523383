// Copies of a slice. Both behave as memmove, and differ from it only where they are faster.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#ifdef __x86_64__
#include <emmintrin.h>
#endif

namespace sealring {

// An output of this size leaves the cache before anyone reads it.
constexpr size_t kLeastStreamedOutputBytes = 8 << 20;

template <bool kStreams>
void CopyByLines(uint8_t* to, const uint8_t* from, size_t bytes) {
#ifdef __x86_64__
  constexpr size_t kLine = 64;
  const auto target = reinterpret_cast<uintptr_t>(to), source = reinterpret_cast<uintptr_t>(from);
  if (target + bytes <= source || source + bytes <= target) {
    size_t done = std::min(bytes, -target % kLine);
    std::memcpy(to, from, done);
    for (; done + kLine <= bytes; done += kLine) {
      __m128i line[kLine / sizeof(__m128i)];
      std::memcpy(line, from + done, kLine);
      auto* place = reinterpret_cast<__m128i*>(to + done);
      for (const __m128i& piece : line) kStreams ? _mm_stream_si128(place++, piece) : _mm_store_si128(place++, piece);
    }
    // Without this, another thread could hear that the call has ended before it sees these bytes.
    if (kStreams) _mm_sfence();
    std::memcpy(to + done, from + done, bytes - done);
    return;
  }
#endif
  std::memmove(to, from, bytes);
}

// Writes past the cache, and so need not first read the lines that it overwrites. The C library does that only for one
// long copy, and cannot know that a slice is a piece of one.
inline void StreamingCopy(uint8_t* to, const uint8_t* from, size_t bytes) { CopyByLines<true>(to, from, bytes); }

// For long copies glibc uses `rep movsb`. On AMD's Zen 3 that takes nine times as long if the target lies a few bytes
// further into its page than the source, as do two long arrays that malloc has made one after the other.
inline void Copy(uint8_t* to, const uint8_t* from, size_t bytes) {
  constexpr size_t kPage = 4096, kLeastStringCopy = 2048, kSlowDistance = 32;
  const size_t distance = (reinterpret_cast<uintptr_t>(to) - reinterpret_cast<uintptr_t>(from)) % kPage;
  if (bytes >= kLeastStringCopy && distance > 0 && distance < kSlowDistance) return CopyByLines<false>(to, from, bytes);
  std::memmove(to, from, bytes);
}

}  // namespace sealring
