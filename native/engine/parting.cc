#include "engine/parting.h"

#include <algorithm>

namespace sealring {

using Kind = ControlMessage::Kind;

Parting::Parting(Services& services, ControlChannel& control, Heartbeats& heartbeats)
    : services_(services), control_(control), heartbeats_(heartbeats) {
  for (const uint32_t child : Children()) children_present_.insert(child);
}

std::vector<uint32_t> Parting::Children() const {
  std::vector<uint32_t> children{2 * services_.rank + 1, 2 * services_.rank + 2};
  std::erase_if(children, [&](uint32_t child) { return child >= services_.size; });
  return children;
}

void Parting::Watch(uint32_t peer) {
  if (!lost_.contains(peer)) heartbeats_.Watch(services_.rails.ControlRail(static_cast<int>(peer)), peer, false);
}

void Parting::Notify(uint32_t peer, const ControlMessage& notice) {
  if (peer == services_.rank || lost_.contains(peer)) return;
  try {
    control_.Send(peer, notice);
    unacknowledged_.insert(peer);
    Watch(peer);
  } catch (const Failure&) {
    // A peer that cannot be told finds out through its own watchdog.
  }
}

void Parting::Leave() {
  if (std::exchange(leaving_, true)) return;
  for (const uint32_t child : children_present_) Watch(child);
  if (services_.rank > 0) Watch(parent());
  ReportUp();
}

void Parting::ReportUp() {
  if (!leaving_ || !children_present_.empty()) return;
  if (services_.rank == 0) return Release();
  control_.Send(parent(), {Kind::kLeft});
}

void Parting::Release() {
  released_ = true;
  for (const uint32_t child : Children()) Notify(child, {Kind::kAllLeft});
}

void Parting::Receive(uint32_t from, Kind kind) {
  if (kind == Kind::kLeft && children_present_.erase(from)) ReportUp();
  if (kind == Kind::kAllLeft) {
    control_.Send(from, {Kind::kAcknowledgement});
    Release();
  }
  if (const auto notice = unacknowledged_.find(from);
      kind == Kind::kAcknowledgement && notice != unacknowledged_.end()) {
    unacknowledged_.erase(notice);
  }
}

bool Parting::Needs(uint32_t peer) const {
  return leaving_ && !released_ && (children_present_.contains(peer) || (services_.rank > 0 && peer == parent()));
}

bool Parting::GiveUp(uint32_t peer) {
  unacknowledged_.erase(peer);
  heartbeats_.Forget(peer);
  return lost_.insert(peer).second;
}

}  // namespace sealring
