// The last words between ranks: notices of failure, and the agreement that all have left. Each is acknowledged, because
// a rank that closed its connections first would be blamed for the failure, or for leaving early.
//
// Ranks agree over a binary tree. Each tells its parent when it and all below it have left, and rank 0 then passes word
// back down.
#pragma once

#include <set>

#include "engine/heartbeats.h"

namespace sealring {

class Parting {
 public:
  Parting(Services& services, ControlChannel& control, Heartbeats& heartbeats);

  void Notify(uint32_t peer, const ControlMessage& notice);
  // Whether every notice has been acknowledged, or its recipient is lost.
  bool is_heard() const { return unacknowledged_.empty(); }

  void Leave();
  bool is_leaving() const { return leaving_; }
  bool all_have_left() const { return released_; }

  // Takes the kinds kLeft, kAllLeft and kAcknowledgement.
  void Receive(uint32_t from, ControlMessage::Kind kind);
  // Whether this rank is leaving and cannot finish without word from `peer`.
  bool Needs(uint32_t peer) const;
  bool Awaits(uint32_t peer) const { return Needs(peer) || unacknowledged_.contains(peer); }
  // False if no acknowledgement was due from `peer`.
  bool StopAwaiting(uint32_t peer) { return unacknowledged_.erase(peer) > 0; }
  // False if the peer was known to be lost.
  bool GiveUp(uint32_t peer);

 private:
  uint32_t parent() const { return (services_.rank - 1) / 2; }
  std::vector<uint32_t> Children() const;
  void Watch(uint32_t peer);
  void ReportUp();
  void Release();

  Services& services_;
  ControlChannel& control_;
  Heartbeats& heartbeats_;
  std::multiset<uint32_t> unacknowledged_;
  std::set<uint32_t> lost_, children_present_;
  bool leaving_ = false, released_ = false;
};

}  // namespace sealring
