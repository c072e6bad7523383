#include "engine/heartbeats.h"

#include <algorithm>
#include <cmath>

#include "transport/channel/beat.h"

namespace sealring {
namespace {

constexpr double kTickSeconds = 0.1;
constexpr double kEchoSeconds = 1;
// Time in which this rank was itself stopped is not held against its peers.
constexpr double kLongestStepSeconds = 0.5;
// An outage makes a silence that is longer than itself, by the time since the last beat and the time to dial again.
constexpr double kGraceBeats = 3;

}  // namespace

void Heartbeats::Watch(size_t rail, uint32_t peer, bool connected) {
  Pulse& pulse = watches_[peer];
  if (!pulse.connected) pulse.rail = rail;
  pulse.connected |= connected;
}

void Heartbeats::NoteMessage(uint32_t peer) {
  const auto watch = watches_.find(peer);
  if (watch != watches_.end() && !watch->second.connected) watch->second.silence = 0;
}

void Heartbeats::Tick(double now, const Patience& patience, const OnSilence& on_silence) {
  if (now < last_tick_ + kTickSeconds) return;
  const double step = std::min(now - std::exchange(last_tick_, now), kLongestStepSeconds);
  for (auto& [peer, pulse] : watches_) {
    const double allowed = patience(peer, pulse.connected);
    const uint64_t signs = pulse.connected ? services_.rails.SignsOfLife(peer) : 0;
    const bool heard = std::exchange(pulse.signs_of_life, signs) != signs;
    pulse.silence = heard || std::isinf(allowed) ? 0 : pulse.silence + step;
    const double grace = pulse.connected ? kGraceBeats * BeatSeconds(allowed) : 0;
    // The handler changes the watches, so any other silent peer waits for the next tick.
    if (pulse.silence > allowed + grace) return on_silence(pulse.rail, peer, allowed);
    pulse.since_echo += step;
    if (pulse.connected || std::isinf(allowed) || pulse.since_echo < std::min(kEchoSeconds, allowed / 4)) continue;
    pulse.since_echo = 0;
    control_.Send(peer, {ControlMessage::Kind::kEcho}, pulse.rail);
  }
}

}  // namespace sealring
