// How a connection proves that it belongs to a job. The rank that dials sends a hello, and the other answers with a
// code that only a holder of the key can make. docs/security.md describes both.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>

#include "descriptor.h"
#include "forks.h"

namespace sealring {

using Mac = std::array<uint8_t, 32>;

struct Hello {
  // TLS begins with 0x16, so the first byte tells a rail's connection from a link to the rendezvous.
  static constexpr uint8_t kMarker = 'S', kVersion = 3;
  static constexpr uint32_t kMostPadding = 64 << 10;

  enum class Purpose : uint8_t {
    kStrand,    // `detail` says which of the path's strands.
    kLifeline,  // See lifeline.h.
    kProbe,     // Only checks the way. `detail` bytes of padding follow, and the answer is padded to the same length.
    kRelay,     // Asks to be spliced to the rank `detail`.
  };

  uint8_t marker = kMarker, version = kVersion;
  Purpose purpose = Purpose::kStrand;
  uint8_t path = 0;  // Which of the ways between the two ranks this takes.
  uint32_t from = 0, to = 0;
  uint32_t serial = 0;  // Counts the hellos from the one rank to the other.
  uint32_t detail = 0;
  uint32_t generation = 0;  // These two are the strand's: see channel/ledger.h.
  uint64_t received = 0;
  Mac mac{};

  size_t padding() const { return purpose == Purpose::kProbe ? std::min(detail, kMostPadding) : 0; }
};
static_assert(sizeof(Hello) == 64);

struct Answer {
  uint32_t is_welcome = 1;  // Otherwise a later generation has overtaken the hello's.
  uint32_t closed_through = 0;
  uint64_t received = 0;
  Mac mac{};
};
static_assert(sizeof(Answer) == 48);

inline size_t AnswerBytesFor(const Hello& hello) {
  return hello.padding() > 0 ? sizeof(Hello) + hello.padding() : sizeof(Answer);
}

// A connection, and the hello that it began with.
struct Caller {
  Descriptor socket;
  Hello hello;
};

class HelloKey {
 public:
  explicit HelloKey(std::span<const uint8_t> key);
  HelloKey(const HelloKey&) = delete;
  ~HelloKey();

  // With an answer, the code is the answer's, and ties it to that hello.
  Mac Sign(const Hello& hello, const Answer* answer = nullptr) const;
  bool Verify(const Hello& hello, const Answer* answer = nullptr) const;

 private:
  std::array<uint8_t, 32> key_;
  const WipeOnFork wipe_{[this] { key_ = {}; }};
};

}  // namespace sealring
