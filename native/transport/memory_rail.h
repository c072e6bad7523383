#pragma once

#include <deque>

#include "transport/rail.h"

namespace sealring {

// A rail whose wire is its owner, who may read, change, drop or repeat each message. Tests play the network with
// it.
class MemoryRail final : public Rail {
 public:
  struct Letter {
    int peer;
    std::vector<uint8_t> bytes;
  };

  MemoryRail(BufferPool& pool, RailListener& listener) : Rail("memory", pool, listener) {}

  void Send(int peer, Message message) override {
    sent_.push_back({peer, {message.bytes.begin(), message.bytes.end()}});
  }

  bool Poll() override {
    if (delivered_.empty()) return false;
    const Letter letter = std::move(delivered_.front());
    delivered_.pop_front();
    if (letter.bytes.empty() || letter.bytes.size() > pool_.largest_message()) {
      listener_.OnGarbage(*this, letter.peer);
      return true;
    }
    // Every other message is only lent, as a real rail may lend it.
    if (delivered_count_++ % 2 == 0) {
      listener_.OnMessage(*this, letter.peer, {{}, letter.bytes, {}});
      return true;
    }
    const Buffer buffer = pool_.Take(letter.bytes.size());
    std::memcpy(buffer.data(), letter.bytes.data(), letter.bytes.size());
    listener_.OnMessage(*this, letter.peer, {buffer, {buffer.data(), letter.bytes.size()}, {}});
    return true;
  }

  bool IsBackedUp(int) const override { return false; }
  uint64_t Arrivals(int) const override { return delivered_count_; }

  std::vector<Letter> TakeSent() { return std::exchange(sent_, {}); }
  void Deliver(Letter letter) { delivered_.push_back(std::move(letter)); }

 private:
  std::vector<Letter> sent_;
  std::deque<Letter> delivered_;
  size_t delivered_count_ = 0;
};

}  // namespace sealring
