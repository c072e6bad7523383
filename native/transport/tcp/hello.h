// How a connection proves that it belongs to a job. The rank that dials sends a hello, and the other answers with a
// code that only a holder of the key can make. docs/security.md describes both.
#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "forks.h"

namespace sealring {

using Mac = std::array<uint8_t, 32>;

struct Hello {
  // TLS begins with 0x16, so the first byte tells a rail's connection from a link to the rendezvous.
  static constexpr uint8_t kMarker = 'S', kVersion = 2;
  // The path of a connection that only checks that the port can be reached.
  static constexpr uint8_t kProbe = 0xff;

  uint8_t marker = kMarker, version = kVersion;
  uint8_t path = 0;    // Which of the ways between the two ranks this takes.
  uint8_t stream = 0;  // Which of that path's connections it is.
  uint32_t from = 0, to = 0;
  std::array<uint8_t, 20> nonce{};
  Mac mac{};
};
static_assert(sizeof(Hello) == 64);

class HelloKey {
 public:
  enum class Meaning : uint8_t {
    kHello,
    kWelcome,
    kCrossed,  // Both ranks have dialled at once, and the other's connection is the one to keep.
  };

  explicit HelloKey(std::span<const uint8_t> key);
  HelloKey(const HelloKey&) = delete;
  ~HelloKey();

  Hello Greet(uint32_t from, uint32_t to, uint8_t path, uint8_t stream) const;
  Mac Sign(Meaning meaning, const Hello& hello) const;
  bool Verify(Meaning meaning, const Hello& hello, const Mac& mac) const;

 private:
  std::array<uint8_t, 32> key_;
  const WipeOnFork wipe_{[this] { key_ = {}; }};
};

}  // namespace sealring
