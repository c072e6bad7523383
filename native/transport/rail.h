#pragma once

#include <poll.h>

#include <cstring>
#include <string>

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

class Rail;

class RailListener {
 public:
  // `from` is what the transport says, and is not authenticated. A message without a buffer is on loan from the
  // transport, until this returns.
  virtual void OnMessage(const Rail& rail, int from, Message message) = 0;
  // The rail has a connection to `peer`, which heartbeats should watch from now on.
  virtual void OnConnected(const Rail& rail, int peer) = 0;
  virtual void OnGarbage(const Rail& rail, int from) = 0;
  virtual void OnPeerLost(const Rail& rail, int peer, const std::string& cause) = 0;

 protected:
  ~RailListener() = default;
};

// One way to reach other ranks. No call blocks, and one thread at a time makes them.
class Rail {
 public:
  Rail(std::string name, BufferPool& pool, RailListener& listener)
      : pool_(pool), listener_(listener), name_(std::move(name)) {}
  virtual ~Rail() = default;

  const std::string& name() const { return name_; }

  virtual void Send(int peer, Message message) = 0;
  // Moves transfers along and reports to the listener. True if anything happened.
  virtual bool Poll() = 0;
  // Whether more for `peer` would only queue up here, when another rail might take it sooner.
  virtual bool IsBackedUp(int peer) const = 0;
  // Grows whenever anything comes from `peer`, be it only a piece of a message.
  virtual uint64_t Arrivals(int peer) const = 0;
  // Adds the descriptors that become ready when there is something to poll, if the rail has any.
  virtual void ListDescriptors(std::vector<pollfd>&) const {}
  // Whether those descriptors tell of all that the rail waits for.
  virtual bool IsAwaitable() const { return false; }
  // While this is on, a descriptor need not become ready until a segment that has begun to arrive is whole.
  virtual void AwaitWholeSegments(bool) {}

  // Drops any connection to `peer`; the next send makes one to `address`.
  virtual void SetPeerAddress(int, std::span<const uint8_t>) {}
  virtual void Register(const Pages&) {}

 protected:
  BufferPool& pool_;
  RailListener& listener_;

 private:
  const std::string name_;
};

}  // namespace sealring
