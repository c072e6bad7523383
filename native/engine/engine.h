#pragma once

#include <map>

#include "engine/watchdog.h"

namespace sealring {

struct EngineSettings {
  uint32_t rank = 0, size = 1;
  size_t segment_bytes = 0;  // The most that any call will ask for.
  KeySettings keys;
  WatchSettings watch;
  bool trace = false;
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
  Lane& LaneFor(uint64_t id);
  void CloseLane(Lane& lane);

  void Enqueue(Call& call);
  // Does what can be done now. True if anything happened.
  bool Turn(double now);
  // Looks at every rail and checks for stalls. Turn() does so every few milliseconds.
  bool Tick(double now);
  bool is_busy() const { return !busy_.empty(); }
  bool is_running() const;

  void SendPing(size_t rail, uint32_t peer, bool echo);
  std::vector<Ping> TakePings() { return std::exchange(pings_, {}); }

  // This rank will make no more calls. Peers that wait for one are told so.
  void Leave();
  // Ends a lane, here and on its other ranks; without a lane, all of them.
  void Fail(Lane* lane, const Failure& failure);
  bool has_failed() const { return has_failed_; }

  void OnMessage(const Rail& rail, int from, Message message) override;
  void OnGarbage(const Rail& rail, int from) override;
  void OnPeerLost(const Rail& rail, int peer, const std::string& cause) override;

 private:
  template <class Work>
  bool Guard(Lane* lane, Work work);
  Lane& LaneNamedBy(HeldSegment& held);
  void FailHere(Lane* lane, const Failure& failure);
  void OnControl(const HeldSegment& held);

  // Declared so that rails are destroyed first, as their messages point into lanes and the pool.
  Keyring keys_;
  BufferPool pool_;
  Trace trace_;
  std::map<uint64_t, Lane> lanes_;
  RailSet rails_;
  Services services_;
  ControlChannel control_;
  Watchdog watchdog_;

  std::vector<Lane*> busy_;
  std::vector<Ping> pings_;
  std::optional<Failure> failure_;
  double next_tick_ = 0;
  bool leaving_ = false, has_failed_ = false;
};

}  // namespace sealring
