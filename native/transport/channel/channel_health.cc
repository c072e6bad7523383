// The comings and goings of a channel's connections: which to give up, which to dial, and when the peer is lost.
#include <cstdio>

#include "failure.h"
#include "transport/channel/beat.h"
#include "transport/channel/channel.h"

namespace sealring {
namespace {

// Time in which this rank was itself stopped is not held against a strand.
constexpr double kLongestStepSeconds = 0.25;
// A strand that is silent for this long while another is heard is given up. A proxy may swallow what the kernel sees
// as delivered.
constexpr double kLoneSilenceSeconds = 2;
// A peer that was frozen is heard on all its strands within this time.
constexpr double kWakingSeconds = 0.5;
// A strand that is back sooner has been reconnected, and was never lost.
constexpr double kLossSeconds = 0.5;
// A preferred strand that has not connected by then lets a standby take over.
constexpr double kStandbySeconds = 3;
// A rank that is still starting may be slow to answer, and the machine may be crowded.
constexpr double kLeastConnectSeconds = 8;
// After a hang-up, a peer that is alive dials again within this time.
constexpr double kHangUpSeconds = 1;

}  // namespace

Strand& Channel::AddStrand(uint32_t number, size_t rail, std::string name, Carrier& carrier) {
  const auto place = std::ranges::lower_bound(strands_, number, {}, &Strand::number);
  Require(place == strands_.end() || (*place)->number != number, "that strand exists already");
  auto strand = std::make_unique<Strand>(Strand{number, rail, std::move(name), carrier});
  if (strand->is_extra()) strand->is_standby = place[-1]->is_standby;
  return **strands_.insert(place, std::move(strand));
}

void Channel::Prefer(std::span<const uint32_t> rails) {
  for (const auto& strand : strands_) strand->is_standby = std::ranges::count(rails, strand->rail) == 0;
  Review();
}

void Channel::Connect(Strand& strand) {
  strand.is_wanted = is_active_ = true;
  Review();
}

bool Channel::is_connecting() const {
  const bool has_stand_in = std::ranges::any_of(strands_, &Strand::is_healthy);
  return !is_lost_ && std::ranges::any_of(strands_, [&](const auto& strand) {
    return strand->is_wanted && !strand->ledger.was_opened() && (!has_stand_in || strand->trouble.empty());
  });
}

uint32_t Channel::Propose(Strand& strand) {
  const bool was_open = strand.ledger.is_open();
  const uint32_t generation = strand.ledger.Propose(settings_.rank < settings_.peer);
  if (was_open) Disconnect(strand, "no answer");
  return generation;
}

bool Channel::Accept(Strand& strand, uint32_t generation, uint64_t received) {
  if (is_lost_ || !strand.ledger.MayAccept(generation)) return false;
  Learn(strand, {strand.number, generation - 1, received});
  Open(strand, generation);
  return true;
}

bool Channel::Confirm(Strand& strand, uint32_t generation, const Standing& theirs) {
  Learn(strand, theirs);
  if (is_lost_ || !strand.ledger.MayConfirm(generation)) return false;
  Open(strand, generation);
  return true;
}

void Channel::Open(Strand& strand, uint32_t generation) {
  const bool has_stand_in = std::ranges::any_of(strands_, &Strand::is_in_service);
  const bool is_back = strand.ledger.was_opened();
  strand.ledger.Open(generation);
  strand.silence = strand.lone_silence = strand.since_report = 0;
  strand.is_wanted = is_active_ = true;
  since_hang_up_.reset();
  was_refused_ = false;
  // A path may let a hello through and still drop full packets, so a strand that is not needed proves itself first.
  strand.is_on_trial = strand.owes_test_load = is_back && has_stand_in && !strand.is_extra();
  if (!strand.is_on_trial) ReturnToService(strand);
  // The peer may be waiting to hear what became of another strand.
  if (is_back || std::ranges::any_of(strands_, [](const auto& each) { return !each->trouble.empty(); }))
    OweReport(strand);
  Review();
}

void Channel::OnBroken(Strand& strand, const std::string& cause) {
  if (!strand.ledger.is_open()) return;
  strand.ledger.Close();
  Disconnect(strand, cause);
  JudgePeer();
}

void Channel::Disconnect(Strand& strand, const std::string& cause) {
  strand.carrier.Close();
  strand.speed = {};
  strand.is_suspect = strand.is_on_trial = strand.owes_report = strand.owes_test_load = false;
  if (strand.is_extra()) strand.is_wanted = false;
  NoteTrouble(strand, cause);
  for (const auto& other : strands_) OweReport(*other);
  Review();
}

void Channel::OnDialFailed(Strand& strand, const std::string& cause) {
  if (strand.ledger.is_open()) return;
  if (strand.is_extra()) strand.is_wanted = false;
  NoteTrouble(strand, cause);
  Review();
}

void Channel::NoteTrouble(Strand& strand, const std::string& cause) {
  if (!strand.trouble.empty()) return;
  strand.trouble = cause;
  strand.troubled_at = owner_.Time();
}

void Channel::ReturnToService(Strand& strand) {
  strand.is_on_trial = false;
  const std::string cause = std::exchange(strand.trouble, {});
  const bool was_logged = std::exchange(strand.trouble_is_logged, false);
  // A first connection that took several attempts is no news.
  const bool has_worked = strand.next_report > 0 || strand.ledger.received() > 0 || strand.sent_bytes > 0;
  if (cause.empty() || strand.is_extra() || !(has_worked || was_logged)) return;
  strand.reconnections++;
  char after[32];
  std::snprintf(after, sizeof after, " after %.1f s", owner_.Time() - strand.troubled_at);
  owner_.Log(RankName(settings_.rank) + " has reconnected to " + RankName(settings_.peer) + " on " + strand.name +
             after + (was_logged ? "" : " (" + cause + ")"));
}

void Channel::OnHangUp() {
  if (since_hang_up_) return;
  since_hang_up_ = 0;
  was_refused_ = false;
}

void Channel::OnRefused() {
  was_refused_ = true;
  JudgePeer();
}

bool Channel::is_refused() const {
  return was_refused_ && std::ranges::none_of(strands_, [](const auto& strand) { return strand->ledger.is_open(); });
}

bool Channel::IsHeard(const Strand& strand) const {
  return strand.is_healthy() && strand.silence < std::max(0.5, 2 * BeatSeconds(settings_.heartbeat_timeout));
}

void Channel::Tick() {
  const double now = owner_.Time();
  const double step = std::min(now - std::exchange(ticked_at_, now), kLongestStepSeconds);
  if (!is_active_ || is_lost_) return;
  for (const auto& strand : strands_) {
    if (strand->ledger.is_open()) Examine(*strand, now, step);
  }
  const bool is_heard = std::ranges::any_of(strands_, [&](const auto& strand) { return IsHeard(*strand); });
  unconnected_seconds_ = usable_.empty() ? unconnected_seconds_ + step : 0;
  for (const auto& strand : strands_) {
    // With nothing to take its place a suspect strand stays, as it may recover before a new connection is made.
    if (strand->is_suspect && is_heard && (strand->is_stalled || strand->lone_silence > kWakingSeconds))
      OnBroken(*strand, "no answer");
    if (unconnected_seconds_ > kStandbySeconds && !strand->is_standby) OnDialFailed(*strand, "it did not connect");
  }
  if (since_hang_up_) *since_hang_up_ += step;
  if (since_hang_up_ > 3 * kHangUpSeconds && is_heard) since_hang_up_.reset();
  Review();
  if (is_heard) LogLosses(now);
  PlanTestLoad();
  JudgePeer();
}

void Channel::Examine(Strand& strand, double now, double step) {
  const Carrier::Health health = strand.carrier.Inspect(now);
  strand.round_trip_seconds = health.round_trip_seconds;
  strand.busy_seconds += health.busy_seconds;
  if (health.is_backed_up) strand.backed_up_seconds += step;
  strand.delivery_bytes_per_second = health.delivery_bytes_per_second;
  if (std::exchange(strand.arrivals, health.arrivals) != health.arrivals) {
    strand.silence = strand.lone_silence = 0;
  } else {
    strand.silence += step;
    if (std::ranges::any_of(strands_, [&](const auto& other) { return other.get() != &strand && IsHeard(*other); }))
      strand.lone_silence += step;
  }
  // Silence on every strand is more often a frozen peer than a broken path. Where suspicion would replace a connection
  // that may be sound, and not just call on a standby, it gets more time.
  const double patience = strand.carrier.CanReconnect() ? settings_.heartbeat_timeout / 2 : 0;
  strand.is_stalled = health.is_stalled;
  strand.is_suspect = health.is_stalled || strand.lone_silence > kLoneSilenceSeconds ||
                      strand.silence > std::max(kLoneSilenceSeconds, patience);
  if (strand.is_on_trial && !strand.is_suspect && !strand.owes_test_load && !strand.speed.is_running())
    ReturnToService(strand);
  strand.since_report += step;
  if (strand.since_report >= BeatSeconds(settings_.heartbeat_timeout)) OweReport(strand);
}

void Channel::LogLosses(double now) {
  if (usable_.empty() || since_hang_up_) return;
  for (const auto& strand : strands_) {
    if (strand->trouble.empty() || strand->is_extra() || strand->ledger.is_open()) continue;
    if (now < strand->troubled_at + kLossSeconds || std::exchange(strand->trouble_is_logged, true)) continue;
    owner_.Log(RankName(settings_.rank) + " cannot reach " + RankName(settings_.peer) + " on " + strand->name + " (" +
               strand->trouble + "), and goes on over " + usable_.front()->name);
  }
}

void Channel::Review() {
  const bool needs_standby = std::ranges::none_of(strands_, [&](const auto& strand) {
    const bool is_coming = !strand->ledger.is_open() && strand->trouble.empty() && !strand->is_extra();
    return !strand->is_standby && (strand->is_in_service() || is_coming);
  });
  const auto use = [&](auto fits) {
    if (!usable_.empty()) return;
    for (const auto& strand : strands_) {
      if (fits(*strand)) usable_.push_back(strand.get());
    }
  };
  usable_.clear();
  use([](const Strand& strand) { return strand.is_in_service() && !strand.is_standby; });
  if (needs_standby) {
    use([](const Strand& strand) { return strand.is_in_service(); });
    use([](const Strand& strand) { return strand.is_healthy(); });
    use([](const Strand& strand) { return strand.ledger.is_open(); });
  }
  for (Strand* strand : usable_) {
    if (strand->is_on_trial && strand->is_healthy()) ReturnToService(*strand);
  }

  using enum Carrier::Dialling;
  const bool has_stand_in = std::ranges::any_of(strands_, &Strand::is_healthy);
  for (const auto& strand : strands_) {
    const bool is_needed = strand->is_wanted || (!strand->is_extra() && (!strand->is_standby || needs_standby));
    const bool dials = is_active_ && !is_lost_ && is_needed && !strand->is_healthy();
    strand->carrier.SetDialling(!dials ? kNo : has_stand_in && !strand->trouble.empty() ? kPatiently : kUrgently);
  }
}

// A peer that merely falls silent is left to the heartbeats.
void Channel::JudgePeer() {
  if (is_lost_ || std::ranges::any_of(strands_, [&](const auto& strand) { return IsHeard(*strand); })) return;
  const auto troubled = std::ranges::find_if(strands_, [](const auto& strand) { return !strand->trouble.empty(); });
  const Strand& named = troubled == strands_.end() ? *strands_.front() : **troubled;
  if (since_hang_up_ && (was_refused_ || since_hang_up_ > kHangUpSeconds)) return Lose(named, "its connection closed");

  const auto is_spent = [](const auto& strand) {
    return !strand->ledger.is_open() && !strand->trouble.empty() && !strand->carrier.CanReconnect();
  };
  if (std::ranges::all_of(strands_, is_spent)) return Lose(named, named.trouble);

  const bool has_met = std::ranges::any_of(strands_, [](const auto& strand) { return strand->ledger.was_opened(); });
  if (!has_met && unconnected_seconds_ > std::max(kLeastConnectSeconds, settings_.heartbeat_timeout))
    Lose(named, named.trouble);
}

void Channel::Lose(const Strand& named, const std::string& cause) {
  is_lost_ = true;
  for (const auto& strand : strands_) {
    OnBroken(*strand, cause);
    strand->ledger = {};
  }
  backlog_ = {};
  backlog_bytes_ = 0;
  Review();
  owner_.OnLost(named, cause);
}

}  // namespace sealring
