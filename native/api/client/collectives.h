#pragma once

#include <deque>

#include "api/client/recipe_shelf.h"

// A call that a client has begun.
struct sealring_request {
  std::shared_ptr<sealring::EngineObject> engine;
  std::shared_ptr<sealring::Call> call;
  bool is_deferred = false;                  // Another thread makes the call, so a waiter has nothing to work on.
  sealring::MessageCall* message = nullptr;  // The same as `call`, if that is a send, a receive or a probe.

  // True if the call has ended.
  bool Wait(double seconds) const {
    return is_deferred ? engine->driver().Sleep(*call, seconds) : engine->driver().Wait(*call, seconds);
  }
};

namespace sealring {

// One communicator's collective calls, in their order.
//
// Some calls must first learn the other ranks' lengths. When one of those is begun, a thread of its own makes it and
// all that are begun after it, until none is left.
class Collectives : public std::enable_shared_from_this<Collectives> {
 public:
  struct Seat {
    uint32_t communicator;  // The helper's number for it.
    uint64_t lane;
    int32_t rank, size;
  };

  Collectives(Helper& helper, std::shared_ptr<EngineObject> engine, const Seat& seat)
      : engine_(std::move(engine)), seat_(seat), shelf_(helper, *engine_, seat.communicator) {}

  void Run(const sealring_collective& call);
  // For a call that `is_awaited` at once, the progress thread is left asleep.
  sealring_request Begin(const sealring_collective& call, bool is_awaited = false);
  // Returns when no call is pending.
  void Drain();
  void Fail(const Failure& failure);
  void SetTimeout(double seconds);

 private:
  struct ClientCall : Call {
    std::vector<uint8_t> input_copy;
  };
  struct Deferred {
    sealring_collective arguments;
    std::vector<uint64_t> counts, receive_counts;
    std::shared_ptr<Call> outcome;
  };

  void RunNow(const sealring_collective& call);
  // If the arguments are bad, it begins a refusal in the call's place, and throws.
  void Prepare(ClientCall& prepared, const sealring_collective& call);
  std::vector<uint64_t> LearnCounts(const sealring_collective& call);
  sealring_request Defer(const sealring_collective& call);
  void ServeDeferred();

  const std::shared_ptr<EngineObject> engine_;
  const Seat seat_;
  RecipeShelf shelf_;
  sealring_request latest_;

  std::mutex deferred_mutex_;
  std::deque<Deferred> deferred_;
  std::atomic<bool> has_deferred_ = false;
};

}  // namespace sealring
