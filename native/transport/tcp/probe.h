// A connection that only checks the way to a peer.
#pragma once

#include "transport/tcp/dial.h"
#include "transport/tcp/tcp_world.h"

namespace sealring {

class Probe {
 public:
  // Unless `mtu` is 0, one packet of that length goes each way, or the longest that both hosts allow.
  Probe(uint32_t peer, const Endpoint& endpoint, uint32_t mtu) : dial_(endpoint, mtu), peer_(peer), is_full_(mtu > 0) {}

  // True once it has an outcome.
  bool Advance(TcpWorld& world) {
    if (dial_.Advance(world.inbox.key()) == Dial::State::kConnected) {
      const size_t bytes =
          is_full_ ? std::max<size_t>(Measure(dial_.socket()).packet_bytes, sizeof(Hello)) : sizeof(Hello);
      const auto padding = static_cast<uint32_t>(bytes - sizeof(Hello));
      dial_.Greet(world.Sign({.purpose = Hello::Purpose::kProbe, .to = peer_, .detail = padding}));
    }
    return dial_.Advance(world.inbox.key()) >= Dial::State::kAnswered;
  }
  Dial& dial() { return dial_; }

 private:
  Dial dial_;
  const uint32_t peer_;
  const bool is_full_;
};

}  // namespace sealring
