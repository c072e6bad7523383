#include "engine/engine.h"

#include <algorithm>

namespace sealring {
namespace {

constexpr double kTickSeconds = 0.002;
constexpr size_t kMostLanes = 1 << 16;
constexpr int kMostPollsPerTick = 64;

// A mismatch or a timeout concerns one lane; a network that tampers concerns all.
bool ConcernsOneLane(Code code) { return code != Code::kIntegrity; }

}  // namespace

Engine::Engine(const EngineSettings& settings, std::span<const uint8_t> job_key)
    : keys_(settings.keys, job_key),
      pool_(settings.segment_bytes + kSegmentOverhead),
      trace_(settings.trace),
      rails_(static_cast<int>(settings.size), pool_, trace_),
      services_{settings.rank, settings.size, keys_, pool_, rails_, trace_},
      control_(services_),
      watchdog_(settings.watch, services_, control_) {
  Require(settings.rank < settings.size && settings.size <= kFrameIdLimit, "the rank is out of range");
}

Lane& Engine::LaneFor(uint64_t id) {
  if (const auto found = lanes_.find(id); found != lanes_.end()) return found->second;
  if (lanes_.size() >= kMostLanes) {
    throw Failure(Code::kInput, "this rank has " + std::to_string(kMostLanes) + " lanes, which is the limit");
  }
  Lane& lane = lanes_.try_emplace(id, id, services_).first->second;
  if (failure_) lane.Fail(*failure_);
  return lane;
}

// Lanes are never forgotten, so only an authentic segment may add one.
Lane& Engine::LaneNamedBy(HeldSegment& held) {
  if (const auto found = lanes_.find(held.segment.header.lane); found != lanes_.end()) return found->second;
  Audit(keys_, held);
  return LaneFor(held.segment.header.lane);
}

void Engine::CloseLane(Lane& lane) {
  lane.Close();
  watchdog_.Forget(lane);
}

void Engine::Leave() {
  leaving_ = true;
  for (auto& [id, lane] : lanes_) CloseLane(lane);
}

void Engine::Enqueue(Call& call) {
  call.lane->Enqueue(call);
  if (std::ranges::find(busy_, call.lane) == busy_.end()) busy_.push_back(call.lane);
}

bool Engine::is_running() const { return std::ranges::any_of(busy_, &Lane::is_running); }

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
  bool moved = false, needs_rails = false;
  for (Lane* lane : busy_) {
    moved |= Guard(lane, [&] { return lane->Advance(); });
    needs_rails |= lane->needs_rails();
  }
  std::erase_if(busy_, [](const Lane* lane) { return !lane->has_calls(); });
  if (needs_rails) moved |= Guard(nullptr, [&] { return rails_.PollFrames(); });
  if (is_busy() && now >= next_tick_) moved |= Tick(now);
  return moved;
}

bool Engine::Tick(double now) {
  next_tick_ = now + kTickSeconds;
  int polls = 0;
  while (polls < kMostPollsPerTick && Guard(nullptr, [&] { return rails_.PollAll(); })) polls++;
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

void Engine::FailHere(Lane* lane, const Failure& failure) {
  has_failed_ = true;
  if (lane) return lane->Fail(failure);
  if (!failure_) failure_ = failure;
  for (auto& [id, each] : lanes_) each.Fail(failure);
}

void Engine::Fail(Lane* lane, const Failure& failure) {
  if (failure_ || leaving_ || (lane && lane->failure())) return;
  FailHere(lane, failure);
  if (rails_.count() == 0) return;
  // A lane's failures name this rank already.
  const std::string text = lane ? failure.what() : RankName(services_.rank) + " reports: " + failure.what();
  const auto tell = [&](uint32_t peer) {
    try {
      if (peer != services_.rank)
        control_.Send(peer, {ControlMessage::Kind::kFailure, failure.code, lane ? lane->id() : kControlLane, 0, text});
    } catch (const Failure&) {
      // A peer that cannot be told finds out through its own watchdog.
    }
  };
  if (lane) {
    std::ranges::for_each(lane->membership().members, tell);
  } else {
    for (uint32_t peer = 0; peer < services_.size; peer++) tell(peer);
  }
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
        OnControl(held);
      } else if (!leaving_) {
        LaneNamedBy(held).Accept(std::move(held));
      }
    }
    return true;
  });
}

void Engine::OnControl(const HeldSegment& held) {
  const auto message = control_.Open(held);
  if (!message) return;
  const uint32_t from = held.segment.header.origin;
  if (message->kind == ControlMessage::Kind::kPing)
    return pings_.push_back({from, static_cast<uint32_t>(message->call)});
  if (message->kind == ControlMessage::Kind::kEcho) return SendPing(RailSet::kBaseRail, from, false);
  Lane* lane = message->lane == kControlLane ? nullptr : &LaneFor(message->lane);
  if (message->kind == ControlMessage::Kind::kFailure) return FailHere(lane, {message->code, message->text});
  if (!lane) throw Tampering(held, "is no control message");
  Guard(lane, [&] {
    watchdog_.Receive(*lane, from, *message, leaving_);
    return true;
  });
}

void Engine::OnGarbage(const Rail& rail, int from) {
  Fail(nullptr, {Code::kIntegrity, "a frame from " + RankName(from) + " on " + rail.name() + " was cut or changed"});
}

void Engine::OnPeerLost(const Rail& rail, int peer, const std::string& cause) {
  // A rail that is only being tried out may fail.
  if (!rails_.Carries(rail, peer)) return;
  Fail(nullptr, {Code::kPeerLost, RankName(peer) + " is lost on " + rail.name() + ": " + cause});
}

void Engine::SendPing(size_t rail, uint32_t peer, bool echo) {
  Require(peer < services_.size && peer != services_.rank, "no such peer");
  control_.Send(peer, {.kind = echo ? ControlMessage::Kind::kEcho : ControlMessage::Kind::kPing, .call = rail}, rail);
}

}  // namespace sealring
