// Tells the death of a peer from a reset.
//
// When a process ends, the kernel closes its connections in order, except those with unread data: these it resets, just
// as a NAT or a firewall might. A lifeline is a connection that never carries anything, so its orderly end is what
// shows that the peer is gone. Neighbours in the heartbeats' tree have one.
#pragma once

#include "transport/tcp/dial.h"
#include "transport/tcp/tcp_world.h"

namespace sealring {

class Lifeline {
 public:
  // This end is the one to dial, now and whenever the lifeline is lost.
  void Renew() {
    dials_ = is_due_ = true;
    next_dial_ = 0;
  }
  // Takes one that the peer has dialled.
  void Adopt(Descriptor socket);
  bool is_connecting() const { return dial_ || (is_due_ && next_dial_ == 0); }

  void AdvanceDial(TcpWorld& world, const Path& path, double now);
  // True once, after the peer's end has closed in order.
  bool HasHungUp();

 private:
  void Keep(Descriptor socket);

  Descriptor socket_;
  std::optional<Dial> dial_;
  bool dials_ = false, is_due_ = false;
  double next_dial_ = 0;
};

}  // namespace sealring
