// Compiles a loop once per instruction set, and picks the widest that the processor has.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <string_view>

namespace sealring {

enum class Vectors { kPortable, kAvx2, kAvx512 };
constexpr const char* kVectorNames[] = {"portable", "avx2", "avx512"};

inline Vectors DetectVectors() {
  Vectors widest = Vectors::kPortable;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2")) widest = Vectors::kAvx2;
  if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq")) {
    widest = Vectors::kAvx512;
  }
#endif
  const char* limit = std::getenv("SEALRING_VECTORS");
  for (Vectors narrower : {Vectors::kPortable, Vectors::kAvx2}) {
    if (limit && std::string_view(limit) == kVectorNames[static_cast<int>(narrower)]) return std::min(widest, narrower);
  }
  return widest;
}

inline Vectors ActiveVectors() {
  static const Vectors vectors = DetectVectors();
  return vectors;
}

// `Loop` is an always-inline function, so each wrapper vectorises it afresh.
template <auto Loop>
struct Dispatch;

template <class... Arguments, void (*Loop)(Arguments...)>
struct Dispatch<Loop> {
  static void Portable(Arguments... arguments) { Loop(arguments...); }
#ifdef __x86_64__
  [[gnu::target("avx2")]] static void Avx2(Arguments... arguments) { Loop(arguments...); }
  [[gnu::target("avx512bw,avx512vl,avx512dq")]] static void Avx512(Arguments... arguments) { Loop(arguments...); }
#endif

  static auto Best() -> void (*)(Arguments...) {
#ifdef __x86_64__
    if (ActiveVectors() == Vectors::kAvx512) return Avx512;
    if (ActiveVectors() == Vectors::kAvx2) return Avx2;
#endif
    return Portable;
  }
};

}  // namespace sealring
