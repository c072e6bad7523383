// What JavaScript hands to a negotiator. src/backend/named/negotiator.ts is the other side.
#pragma once

#include "named/ladder.h"

namespace sealring {

// The arguments of a named call. Calls with equal arguments share one form.
struct Form {
  std::string description, record;  // In words and as JSON, as in a recipe.
  size_t bytes = 0;
  std::shared_ptr<const Recipe> recipe;  // Null if the call may be fused, or if only JavaScript can run it.
};

// A call that all ranks have agreed on, and that JavaScript must run.
struct Decision {
  std::string name, record;
};

// A named call, or a command about them. It travels through the driver as a call that has no recipe.
struct Request : Call {
  // The order is that of REQUESTS in src/backend/native/calls.ts.
  enum class Kind {
    kNamed,
    kFlush,       // No more calls are coming for now. It ends when none is left, or when another flush comes.
    kVoteJoined,  // Says in the next round that this rank has joined, and ends with that round.
    kAnswer,      // The same, for a round that a peer has begun while this rank has no calls.
    kResume,      // JavaScript has run the calls that were handed to it.
  };

  Kind kind = Kind::kNamed;
  std::string name;  // As a JSON string, so that it can stand in a message.
  std::shared_ptr<const Form> form;
  std::shared_ptr<const Rung> ladder;  // Set if the call may be fused.
  double submitted_at = 0, decided_at = 0;
  bool voted = false;
  // Set if the request ended without running. One request of each round carries all of that round's decisions.
  std::optional<std::vector<Decision>> handed_over;
};

}  // namespace sealring
