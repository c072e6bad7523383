#include "engine/heartbeats.h"

#include <algorithm>
#include <cmath>

namespace sealring {
namespace {

constexpr double kTickSeconds = 0.1;
constexpr double kBeatSeconds = 1;
// Time in which this rank was itself stopped is not held against its peers.
constexpr double kLongestStepSeconds = 0.5;

}  // namespace

void Heartbeats::Tick(double now, const Patience& patience, const OnSilence& on_silence) {
  if (now < last_tick_ + kTickSeconds) return;
  const double step = std::min(now - std::exchange(last_tick_, now), kLongestStepSeconds);
  for (auto& [key, pulse] : watches_) {
    const auto [peer, rail] = key;
    const double allowed = patience(peer, pulse.connected);
    const uint64_t arrivals = services_.rails.at(rail).Arrivals(static_cast<int>(peer));
    const bool heard = std::exchange(pulse.arrivals, arrivals) != arrivals;
    pulse.silence = heard || std::isinf(allowed) ? 0 : pulse.silence + step;
    // The handler changes the watches, so any other silent peer waits for the next tick.
    if (pulse.silence > allowed) return on_silence(rail, peer, allowed);
    pulse.since_beat += step;
    if (pulse.since_beat < std::min(kBeatSeconds, allowed / 4) || (std::isinf(allowed) && !pulse.connected)) continue;
    pulse.since_beat = 0;
    control_.Send(peer, {pulse.connected ? ControlMessage::Kind::kHeartbeat : ControlMessage::Kind::kEcho}, rail);
  }
}

}  // namespace sealring
