// Where the listener's thread leaves the connections that have proved to belong to one world.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <set>
#include <vector>

#include "transport/tcp/hello.h"
#include "transport/tcp/socket.h"

namespace sealring {

struct Caller {
  Descriptor socket;
  Hello hello;
};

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
  void Answer(const Caller& caller, HelloKey::Meaning meaning) const;

 private:
  const HelloKey key_;
  const uint32_t rank_, size_;
  std::set<Mac> seen_;  // Only authentic hellos are noted, so a stranger cannot make it grow.
  std::vector<Caller> callers_;
  std::atomic<bool> has_callers_ = false;
};

}  // namespace sealring
