#include "engine/engine.h"
#include "process_one.h"

#include <algorithm>
#include <cmath>
#include <cstdio>

namespace sealring {
namespace {

constexpr double kTickSeconds = 0.002;
constexpr size_t kMostLanes = 1 << 16;
// The lanes that were closed last are kept, to ignore their late segments and to tell peers that wait on them.
constexpr size_t kClosedLanesKept = 1 << 11;
constexpr int kMostPollsPerTick = 64;
// After a failure, a rank that does not answer is likely the cause of it, and is not waited for long.
constexpr double kPatienceAfterFailure = 3;
// Without a connection, nothing tells that a peer has heard the news from another rank and exited.
constexpr double kPatienceWithoutConnection = 1.2;
// A peer that exits with a notice unread resets its connection, which proves nothing, and its port then refuses dials.
constexpr double kPatienceWhenRefused = 0.4;

// A mismatch or a timeout concerns one lane; a network that tampers concerns all.
bool ConcernsOneLane(Code code) { return code != Code::kIntegrity; }

}  // namespace

Engine::Engine(const EngineSettings& settings, std::span<const uint8_t> job_key)
    : keys_(settings.keys, job_key),
      pool_(settings.segment_bytes + kSegmentOverhead),
      rails_(settings.size,
             {settings.rank, settings.heartbeat_timeout, settings.watch.quiet, keys_, pool_, trace_, *this}),
      services_{settings.rank, settings.size, keys_, pool_, rails_, trace_},
      control_(services_),
      vitals_(services_, lanes_),
      census_(services_, control_, vitals_),
      watchdog_(settings.watch, services_, control_, census_),
      heartbeats_(services_, control_),
      parting_(services_, control_, heartbeats_),
      timeout_(settings.watch.timeout),
      heartbeat_timeout_(settings.heartbeat_timeout),
      quiet_(settings.watch.quiet) {
  Require(settings.rank < settings.size && settings.size <= kFrameIdLimit, "the rank is out of range");
  EndProcessOneOnSignals();
}

Lane& Engine::LaneFor(uint64_t id) {
  if (const auto found = lanes_.find(id); found != lanes_.end()) return found->second;
  Require(id != kMessageLane, "no such lane");
  if (lanes_.size() - closed_.size() >= kMostLanes) {
    throw Failure(Code::kInput, "this rank has " + std::to_string(kMostLanes) + " lanes, which is the limit");
  }
  Lane& lane = lanes_.try_emplace(id, id, services_).first->second;
  if (failure_) lane.Fail(*failure_);
  return lane;
}

// A lane stays until it is closed, so only an authentic segment may add one.
Lane& Engine::LaneNamedBy(HeldSegment& held) {
  if (const auto found = lanes_.find(held.segment.header.lane); found != lanes_.end()) return found->second;
  Audit(keys_, held);
  return LaneFor(held.segment.header.lane);
}

void Engine::CloseLane(Lane& lane) {
  if (lane.is_closed()) return;
  lane.Close();
  watchdog_.Forget(lane);
  closed_.push_back(&lane);
  if (closed_.size() <= kClosedLanesKept) return;
  const auto oldest = std::ranges::find_if_not(closed_, &Lane::has_unsent);
  if (oldest == closed_.end() || *oldest == &lane) return;
  std::erase(busy_, *oldest);
  lanes_.erase((*oldest)->id());
  closed_.erase(oldest);
}

void Engine::SetCourier(std::unique_ptr<Courier> courier) {
  Require(!courier_, "an engine has one courier, or its nonces would repeat");
  courier_ = std::move(courier);
}

void Engine::Leave() {
  for (auto& [id, lane] : lanes_) lane.Close();
  vitals_.NoteLeaving();
  if (!loss_) parting_.Leave();
}

void Engine::GiveUp(const std::string& reason) {
  if (std::exchange(has_given_up_, true)) return;
  if (!loss_) loss_.emplace(Code::kPeerLost, reason);
  if (!failure_) FailHere(nullptr, *loss_);
}

bool Engine::HasLeft() const {
  if (has_given_up_) throw *loss_;
  if (!parting_.is_heard()) return false;
  if (loss_ && !parting_.all_have_left()) throw *loss_;
  return parting_.all_have_left() && !rails_.IsAwaitedAsRelay();
}

void Engine::Enqueue(Call& call) {
  call.lane->Enqueue(call);
  if (std::ranges::find(busy_, call.lane) == busy_.end()) busy_.push_back(call.lane);
}

bool Engine::is_running() const { return has_messages() || std::ranges::any_of(busy_, &Lane::is_running); }

bool Engine::awaits_only_sockets() const {
  return rails_.IsAwaitable() && !(has_messages() && courier_->needs_neighbours()) &&
         std::ranges::all_of(busy_, [](const Lane* lane) { return lane->is_running() && !lane->membership().host; });
}

bool Engine::awaits_only_gates() const {
  return !has_messages() && std::ranges::all_of(busy_, &Lane::has_prerequisites);
}

template <class Work>
bool Engine::Guard(Lane* lane, Work work) {
  try {
    return work();
  } catch (const Failure& failure) {
    Fail(ConcernsOneLane(failure.code) ? lane : nullptr, failure);
  } catch (const std::exception& error) {
    Fail(nullptr, {Code::kConfig, error.what()});
  }
  return true;
}

bool Engine::Turn(double now) {
  const bool was_busy = is_busy();
  bool moved = false, needs_rails = false;
  for (Lane* lane : busy_) {
    moved |= Guard(lane, [&] { return lane->Advance(); });
    needs_rails |= lane->needs_rails();
  }
  std::erase_if(busy_, [](const Lane* lane) { return !lane->has_calls(); });
  if (has_messages()) {
    moved |= Guard(nullptr, [&] { return courier_->Advance(); });
    needs_rails |= courier_->needs_rails();
  }
  if (needs_rails) moved |= Guard(nullptr, [&] { return rails_.PollFrames(); });
  if (was_busy && now >= next_tick_) moved |= Tick(now);
  return moved;
}

bool Engine::Tick(double now) {
  next_tick_ = now + kTickSeconds;
  watchdog_.NoteRunning(now);
  if (abort_flag_ && __atomic_load_n(abort_flag_, __ATOMIC_RELAXED)) GiveUp("the job has lost or gained a rank");
  int polls = 0;
  const auto poll = [&] {
    const bool moved = rails_.PollAll();
    return (courier_ && courier_->Advance()) || moved;
  };
  while (polls < kMostPollsPerTick && Guard(nullptr, poll)) polls++;
  Guard(nullptr, [&] {
    rails_.Tick(now);
    CheckHeartbeats(now);
    if (has_messages()) courier_->Inspect(now);
    vitals_.Tick();
    if (parting_.all_have_left()) census_.Close();
    census_.Tick(now);
    if (timeline_ && !parting_.all_have_left()) timeline_->Tick(now, busy_);
    return false;
  });
  for (Lane* lane : busy_) {
    Guard(lane, [&] {
      if (watchdog_.Inspect(*lane, now)) {
        for (auto& [id, other] : lanes_) other.AuditWaitingSegments();
      }
      return false;
    });
  }
  return polls > 0;
}

// The core says this, and at once, because a rank that hangs is ended by a signal and never sees the error. An elastic
// job takes the loss of a rank in its stride.
void Engine::TellLastCalls(const Failure& failure) {
  const bool is_of_the_job = failure.code == Code::kTimeout || failure.code == Code::kPeerLost ||
                             failure.code == Code::kMismatch || failure.code == Code::kIntegrity;
  if (!is_of_the_job || quiet_ || abort_flag_ || std::exchange(has_told_last_calls_, true)) return;
  const std::string calls = vitals_.LastCalls();
  if (!calls.empty())
    std::fprintf(stderr, "sealring: warning: %s\n  last calls on rank %u: %s\n", failure.what(), services_.rank,
                 calls.c_str());
}

void Engine::FailHere(Lane* lane, const Failure& failure, uint64_t after_calls) {
  has_failed_ = true;
  TellLastCalls(failure);
  if (lane) return lane->FailAfter(after_calls, failure);
  if (!failure_) vitals_.NoteFailure(*(failure_ = failure));
  for (auto& [id, each] : lanes_) each.Fail(failure);
}

void Engine::Fail(Lane* lane, const Failure& failure) {
  if (failure_ || parting_.is_leaving() || (lane && lane->failure())) return;
  FailHere(lane, failure);
  // A lane's failures name this rank already.
  Announce(lane, lane ? failure : Failure(failure.code, RankName(services_.rank) + " reports: " + failure.what()),
           true);
}

// Tells the ranks that the failure concerns: all of them, or only those that this rank has talked to.
void Engine::Announce(Lane* lane, const Failure& failure, bool to_all) {
  if (rails_.count() == 0) return;
  const ControlMessage notice{ControlMessage::Kind::kFailure, failure.code, lane ? lane->id() : kControlLane,
                              lane ? lane->calls_before_failure() : 0, failure.what()};
  const auto tell = [&](uint32_t peer) {
    if (to_all || rails_.HasReached(static_cast<int>(peer))) {
      // An earlier failure may be the cause of this one, and a peer reports the first that it hears of.
      TellUntold(peer);
      parting_.Notify(peer, notice);
    } else {
      untold_.try_emplace(peer, notice);
    }
  };
  if (lane) {
    std::ranges::for_each(lane->membership().members, tell);
  } else {
    for (uint32_t peer = 0; peer < services_.size; peer++) tell(peer);
  }
}

void Engine::TellUntold(uint32_t peer) {
  if (const auto untold = untold_.extract(peer)) parting_.Notify(peer, untold.mapped());
}

// The news is passed on, since this rank may now exit, and a peer that saw that first would blame it. A rank that has
// closed the lane passes it on too, or it would tell only of the exits that follow.
void Engine::OnFailureNotice(uint32_t from, Lane* lane, const ControlMessage& notice) {
  const Failure failure(notice.code, notice.text);
  if (!lane && failure.code == Code::kPeerLost && !loss_) loss_ = failure;
  const bool is_news = lane ? lane->TakeNotice() : !failure_;
  // After a mismatch the peers are still there, and have done their part in every earlier call.
  FailHere(lane, failure, failure.code == Code::kMismatch ? notice.call : 0);
  if (is_news) Announce(lane, failure, false);
  control_.Send(from, {ControlMessage::Kind::kAcknowledgement});
}

void Engine::OnMessage(const Rail& rail, int from, Message message) {
  Guard(nullptr, [&] {
    for (auto rest = message.bytes; !rest.empty();) {
      const auto segment = ParseSegment(rest);
      if (!segment || segment->header.origin >= services_.size) {
        OnGarbage(rail, from);
        break;
      }
      rest = rest.subspan(segment->size());
      HeldSegment held{*segment, message.buffer, from};
      if (segment->header.origin == services_.rank) throw Tampering(held, "was reflected or changed");
      if (segment->header.lane == kControlLane) {
        OnControl(rail, held);
      } else if (segment->header.lane == kMessageLane) {
        if (!courier_) throw Tampering(held, kForged);
        if (!failure_) courier_->Accept(std::move(held));
      } else if (!parting_.is_leaving()) {
        LaneNamedBy(held).Accept(std::move(held));
      }
    }
    return true;
  });
}

void Engine::OnControl(const Rail& rail, const HeldSegment& held) {
  using Kind = ControlMessage::Kind;
  const auto message = control_.Open(held);
  if (!message) return;
  const uint32_t from = held.segment.header.origin;
  heartbeats_.NoteMessage(from);
  switch (message->kind) {
    case Kind::kHeartbeat: return;
    case Kind::kEcho: return control_.Send(from, {Kind::kHeartbeat}, rails_.IndexOf(rail));
    case Kind::kPing: return pings_.push_back({from, static_cast<uint32_t>(message->call)});
    case Kind::kCensus:
    case Kind::kReport: return census_.Receive(from, *message);
    case Kind::kEvents:
    case Kind::kEventsTaken:
      if (timeline_) timeline_->Receive(from, *message);
      return;
    case Kind::kLeft:
    case Kind::kAllLeft:
    case Kind::kAcknowledgement: return parting_.Receive(from, message->kind);
    default: break;
  }
  if (message->kind != Kind::kFailure && message->lane != kControlLane && !lanes_.contains(message->lane)) {
    // Talk of a lane that is long forgotten must not bring it back.
    return watchdog_.Receive(Lane(message->lane, services_), from, *message, parting_.is_leaving());
  }
  Lane* lane = message->lane == kControlLane ? nullptr : &LaneFor(message->lane);
  if (message->kind == Kind::kFailure) return OnFailureNotice(from, lane, *message);
  if (!lane) throw Tampering(held, "is no control message");
  Guard(lane, [&] {
    watchdog_.Receive(*lane, from, *message, parting_.is_leaving());
    return true;
  });
}

void Engine::OnGarbage(const Rail& rail, int from) {
  Fail(nullptr, {Code::kIntegrity, "a frame from " + RankName(from) + " on " + rail.name() + " was cut or changed"});
}

void Engine::OnConnected(const Rail& rail, int peer) {
  heartbeats_.Watch(rails_.IndexOf(rail), peer, true);
  if (!rails_.Carries(rail, peer)) return;
  // A peer that has dialled this rank would blame it for closing, even if this rank never sent it anything.
  rails_.MarkReached(peer);
  TellUntold(peer);
}

void Engine::OnPeerLost(const Rail& rail, int peer, const std::string& cause) {
  // A rail that is only being tried out may fail.
  if (rails_.Carries(rail, peer))
    LosePeer(peer, {Code::kPeerLost, RankName(peer) + " is lost on " + rail.name() + ": " + cause});
}

void Engine::LosePeer(uint32_t peer, const Failure& failure) {
  if (!parting_.GiveUp(peer) || loss_) return;
  // Once this rank is leaving, others close their connections as they learn that all have left.
  if (parting_.is_leaving() && !parting_.Needs(peer)) return;
  loss_ = failure;
  if (!failure_) FailHere(nullptr, failure);
  Announce(nullptr, {Code::kPeerLost, RankName(services_.rank) + " reports: " + failure.what()}, true);
}

void Engine::CheckHeartbeats(double now) {
  const auto patience = [this](uint32_t peer, bool connected) {
    const double usual = connected ? heartbeat_timeout_ : INFINITY;
    if (!parting_.Awaits(peer)) return usual;
    if (!has_failed_) return std::min(usual, timeout_);
    const double unneeded = rails_.IsRefusedBy(peer) ? kPatienceWhenRefused
                            : connected              ? kPatienceAfterFailure
                                                     : kPatienceWithoutConnection;
    return std::min({usual, timeout_, parting_.Needs(peer) ? kPatienceAfterFailure : unneeded});
  };
  heartbeats_.Tick(now, patience, [this](size_t rail, uint32_t peer, double seconds) {
    // A missing acknowledgement is no proof of a loss, and other lanes may be able to go on.
    if (!parting_.Needs(peer) && parting_.StopAwaiting(peer)) return;
    if (!has_failed_) census_.NoteSilence(peer);
    char silence[64];
    std::snprintf(silence, sizeof silence, "%g s", seconds);
    if (parting_.Needs(peer)) {
      return LosePeer(peer, {Code::kTimeout,
                             RankName(peer) + " has not answered for " + silence + ", so the job cannot end cleanly"});
    }
    LosePeer(peer, {Code::kPeerLost, RankName(peer) + " is lost on " + rails_.at(rail).name() +
                                         ": it has been silent for " + silence + ", so it is frozen or cut off"});
  });
}

void Engine::SendPing(size_t rail, uint32_t peer, bool echo) {
  Require(peer < services_.size && peer != services_.rank, "no such peer");
  control_.Send(peer, {.kind = echo ? ControlMessage::Kind::kEcho : ControlMessage::Kind::kPing, .call = rail}, rail);
}

}  // namespace sealring
