#pragma once

#include <deque>
#include <map>

#include "engine/courier.h"
#include "engine/parting.h"
#include "engine/timeline.h"
#include "engine/watchdog.h"

namespace sealring {

struct EngineSettings {
  uint32_t rank = 0, size = 1;
  size_t segment_bytes = 0;  // The most that any call will ask for.
  KeySettings keys;
  WatchSettings watch;
  double heartbeat_timeout = 8;
};

// One rank's lanes and rails. It never blocks, and has no thread: the Driver turns it.
class Engine final : public RailListener {
 public:
  struct Ping {
    uint32_t from, senders_rail;
  };

  Engine(const EngineSettings& settings, std::span<const uint8_t> job_key);

  Services& services() { return services_; }
  Watchdog& watchdog() { return watchdog_; }
  Census& census() { return census_; }
  const Vitals& vitals() const { return vitals_; }
  std::optional<Timeline>& timeline() { return timeline_; }
  Lane& LaneFor(uint64_t id);
  // The lane is freed some time later, so the caller must drop its pointers to it.
  void CloseLane(Lane& lane);
  ControlChannel& control() { return control_; }
  Courier* courier() const { return courier_.get(); }
  void SetCourier(std::unique_ptr<Courier> courier);

  void Enqueue(Call& call);
  // Does what can be done now. True if anything happened.
  bool Turn(double now);
  // Looks at every rail and checks for stalls. Turn() does so every few milliseconds.
  bool Tick(double now);
  bool is_busy() const { return has_calls() || has_messages(); }
  // Messages aside.
  bool has_calls() const { return !busy_.empty(); }
  bool has_outgoing_messages() const { return courier_ && courier_->has_outgoing(); }
  bool is_running() const;
  // Whether only a socket can let a call move on: no gate, no clock and no neighbour.
  bool awaits_only_sockets() const;
  // After a turn in which nothing moved: whether every call is held by a gate.
  bool awaits_only_gates() const;

  void SendPing(size_t rail, uint32_t peer, bool echo);
  std::vector<Ping> TakePings() { return std::exchange(pings_, {}); }

  // This rank will make no more calls. Peers that wait for one are told so.
  void Leave();
  // Whether all ranks have left, and none still needs this one. Throws if a lost rank means that they never will.
  bool HasLeft() const;
  // Whether every peer that was told of a failure has acknowledged it, or is lost.
  bool is_heard() const { return parting_.is_heard(); }
  // Ends a lane, here and on its other ranks; without a lane, all of them.
  void Fail(Lane* lane, const Failure& failure);
  // Fails all lanes on this rank alone, which then waits for no other when it leaves.
  void GiveUp(const std::string& reason);
  // Fails all lanes on this rank alone, just before the engine ends.
  void Halt(const Failure& failure) { FailHere(nullptr, failure); }
  // Gives up once another thread has set this flag.
  void WatchAbortFlag(const int32_t* flag) { abort_flag_ = flag; }
  void ThrowAnyFailure() const {
    if (failure_) throw *failure_;
  }
  bool has_failed() const { return has_failed_; }

  void OnMessage(const Rail& rail, int from, Message message) override;
  void OnConnected(const Rail& rail, int peer) override;
  void OnGarbage(const Rail& rail, int from) override;
  void OnPeerLost(const Rail& rail, int peer, const std::string& cause) override;

 private:
  template <class Work>
  bool Guard(Lane* lane, Work work);
  bool has_messages() const { return courier_ && courier_->is_busy(); }
  Lane& LaneNamedBy(HeldSegment& held);
  void FailHere(Lane* lane, const Failure& failure, uint64_t after_calls = 0);
  void TellLastCalls(const Failure& failure);
  void Announce(Lane* lane, const Failure& failure, bool to_all);
  void TellUntold(uint32_t peer);
  void OnControl(const Rail& rail, const HeldSegment& held);
  void OnFailureNotice(uint32_t from, Lane* lane, const ControlMessage& notice);
  void CheckHeartbeats(double now);
  void LosePeer(uint32_t peer, const Failure& failure);

  // Declared so that rails are destroyed first, as their messages point into lanes, the courier and the pool.
  Keyring keys_;
  BufferPool pool_;
  Trace trace_;
  std::unique_ptr<Courier> courier_;
  std::map<uint64_t, Lane> lanes_;
  RailSet rails_;
  Services services_;
  ControlChannel control_;
  Vitals vitals_;
  Census census_;
  Watchdog watchdog_;
  Heartbeats heartbeats_;
  Parting parting_;
  std::optional<Timeline> timeline_;
  const double timeout_, heartbeat_timeout_;
  const bool quiet_;

  std::vector<Lane*> busy_;
  std::deque<Lane*> closed_;  // Oldest first.
  std::vector<Ping> pings_;
  std::map<uint32_t, ControlMessage> untold_;  // A failure for each peer that is told of it only if it connects.
  std::optional<Failure> failure_;
  std::optional<Failure> loss_;  // Set once any rank is known to be lost.
  double next_tick_ = 0;
  const int32_t* abort_flag_ = nullptr;
  bool has_failed_ = false, has_given_up_ = false, has_told_last_calls_ = false;
};

}  // namespace sealring
