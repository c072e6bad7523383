// Notices a peer that has frozen or been cut off. Both ends of every connection say something each second, from the
// engine's own thread, so silence never means merely that the peer's JavaScript is busy.
#pragma once

#include <functional>
#include <map>

#include "engine/control.h"

namespace sealring {

class Heartbeats {
 public:
  // The seconds of silence that a peer is allowed; infinite if nothing is expected of it.
  using Patience = std::function<double(uint32_t peer, bool connected)>;
  using OnSilence = std::function<void(size_t rail, uint32_t peer, double seconds)>;

  Heartbeats(Services& services, ControlChannel& control) : services_(services), control_(control) {}

  // `connected` says that the rail has a connection, whose other end beats too. Otherwise the peer has to be asked.
  void Watch(size_t rail, uint32_t peer, bool connected) { watches_[{peer, rail}].connected |= connected; }
  void Forget(uint32_t peer) { watches_.erase(watches_.lower_bound({peer, 0}), watches_.lower_bound({peer + 1, 0})); }
  void Tick(double now, const Patience& patience, const OnSilence& on_silence);

 private:
  struct Pulse {
    bool connected = false;
    uint64_t arrivals = 0;
    double silence = 0, since_beat = 0;
  };

  Services& services_;
  ControlChannel& control_;
  std::map<std::pair<uint32_t, size_t>, Pulse> watches_;  // By peer and rail.
  double last_tick_ = 0;
};

}  // namespace sealring
