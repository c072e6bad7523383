// Where the listener's thread leaves the connections that have proved to belong to one world.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "crypto/replay_window.h"
#include "transport/tcp/relay.h"

namespace sealring {

class Inbox {
 public:
  enum class Verdict { kTaken, kReplayed, kUnknown };

  // Takes calls, on every port that this process listens on, until it is destroyed.
  Inbox(std::span<const uint8_t> key, uint32_t rank, uint32_t size);
  ~Inbox();

  // Gives a caller to the world whose key made its hello.
  static Verdict Offer(Caller& caller);

  const HelloKey& key() const { return key_; }
  bool has_callers() const { return has_callers_.load(std::memory_order_relaxed); }
  std::vector<Caller> Take();
  void Reply(const Caller& caller, Answer answer) const;
  Relay& relay() { return relay_; }

 private:
  const HelloKey key_;
  const uint32_t rank_, size_;
  std::map<uint32_t, ReplayWindow> seen_;  // By rank. Only authentic hellos are noted, so a stranger cannot add one.
  std::vector<Caller> callers_;
  std::atomic<bool> has_callers_ = false;
  Relay relay_;
};

}  // namespace sealring
