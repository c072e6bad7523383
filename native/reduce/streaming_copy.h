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

// As memmove, but writes past the cache, and so need not first read the lines that it overwrites. The C library does
// that only for one long copy, and cannot know that a slice is a piece of one.
inline void StreamingCopy(uint8_t* to, const uint8_t* from, size_t bytes) {
#ifdef __x86_64__
  constexpr size_t kLine = 64;
  const auto target = reinterpret_cast<uintptr_t>(to), source = reinterpret_cast<uintptr_t>(from);
  if (target + bytes <= source || source + bytes <= target) {
    size_t done = std::min(bytes, -target % kLine);
    std::memcpy(to, from, done);
    for (; done + kLine <= bytes; done += kLine) {
      for (size_t at = done; at < done + kLine; at += sizeof(__m128i)) {
        const __m128i piece = _mm_loadu_si128(reinterpret_cast<const __m128i*>(from + at));
        _mm_stream_si128(reinterpret_cast<__m128i*>(to + at), piece);
      }
    }
    // Without this, another thread could hear that the call has ended before it sees these bytes.
    _mm_sfence();
    std::memcpy(to + done, from + done, bytes - done);
    return;
  }
#endif
  std::memmove(to, from, bytes);
}

}  // namespace sealring
