#pragma once

#include "engine/held_segment.h"

namespace sealring {

// The lane number in the segments of all messages, whatever their communicator. No Lane has it.
constexpr uint64_t kMessageLane = 2;

// What the engine needs to know of native/messages/, which moves messages without plans.
class Courier {
 public:
  virtual ~Courier() = default;

  // Takes a segment of kMessageLane.
  virtual void Accept(HeldSegment held) = 0;
  // Does what can be done now, rails aside. True if anything happened.
  virtual bool Advance() = 0;
  // Looks for messages that have waited too long.
  virtual void Inspect(double now) = 0;

  virtual bool is_busy() const = 0;
  // Whether something has yet to leave this rank, which a peer may be waiting for.
  virtual bool has_outgoing() const = 0;
  // Whether it waits for another host, and whether for this one.
  virtual bool needs_rails() const = 0;
  virtual bool needs_neighbours() const = 0;
};

}  // namespace sealring
