// Notices a peer that has frozen or been cut off. Both ends of every connection report twice a second, from the
// engine's own thread, so silence never means merely that the peer's program is busy. Only what is authentic breaks a
// silence.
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

  // `connected` says that the peer's channel has had a connection, whose other end beats too. Otherwise the peer has to
  // be asked, on `rail`.
  void Watch(size_t rail, uint32_t peer, bool connected);
  void Forget(uint32_t peer) { watches_.erase(peer); }
  // For an authentic control message. It says nothing of a channel, as it may have come by another rail.
  void NoteMessage(uint32_t peer);
  void Tick(double now, const Patience& patience, const OnSilence& on_silence);

 private:
  struct Pulse {
    size_t rail = 0;
    bool connected = false;
    uint64_t signs_of_life = 0;
    double silence = 0, since_echo = 0;
  };

  Services& services_;
  ControlChannel& control_;
  std::map<uint32_t, Pulse> watches_;  // By peer.
  double last_tick_ = 0;
};

}  // namespace sealring
