#pragma once

#include "transport/buffer_pool.h"

namespace sealring {

// Holds a count up for as long as a message is on its way out.
class SendTicket {
 public:
  SendTicket() = default;
  explicit SendTicket(size_t& unsent) : unsent_(&unsent) { ++*unsent_; }
  SendTicket(SendTicket&& other) noexcept : unsent_(std::exchange(other.unsent_, nullptr)) {}
  SendTicket& operator=(SendTicket&& other) noexcept {
    std::swap(unsent_, other.unsent_);
    return *this;
  }
  ~SendTicket() {
    if (unsent_) --*unsent_;
  }

 private:
  size_t* unsent_ = nullptr;
};

// Whole segments, back to back. Nothing else is ever handed to a rail.
struct Message {
  Buffer buffer;
  std::span<const uint8_t> bytes;
  SendTicket ticket;
};

}  // namespace sealring
