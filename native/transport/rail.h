#pragma once

#include <poll.h>

#include <cstring>
#include <string>

#include "transport/message.h"

namespace sealring {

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

  // For a peer that has no strand on this rail. The others' messages go through their channel.
  virtual void Send(int peer, Message message) = 0;
  // Moves transfers along and reports to the listener. True if anything happened.
  virtual bool Poll() = 0;
  // For work that is due by the clock. It is called every few milliseconds.
  virtual void Tick(double) {}
  // Adds the descriptors that become ready when there is something to poll, if the rail has any.
  virtual void ListDescriptors(std::vector<pollfd>&) const {}
  // Whether those descriptors tell of all that the rail waits for.
  virtual bool IsAwaitable() const { return false; }
  // While this is on, a descriptor need not become ready until a segment that has begun to arrive is whole.
  virtual void AwaitWholeSegments(bool) {}
  // Whether other ranks still talk to each other through this one.
  virtual bool IsRelaying() const { return false; }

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
