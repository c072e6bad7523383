#pragma once

#include "engine/call.h"

namespace sealring {

// Only JavaScript can choose an algorithm and make a recipe, but the lengths of ballots and fused batches are known
// only on the progress thread. So JavaScript prepares a ladder of recipes for growing lengths, and the shortest one
// that is long enough is cut down. That works for an allreduce, a broadcast and an allgather of equal parts.
class Rung {
 public:
  // `bytes` is the length of a rank's input. `shorter` is the rung below, if there is one.
  Rung(std::shared_ptr<const Recipe> recipe, size_t bytes, std::shared_ptr<const Rung> shorter);

  size_t bytes() const { return bytes_; }
  // Equal for ladders of calls that differ only in length, and the same on every rank.
  uint64_t kind() const { return kind_; }
  std::shared_ptr<const Recipe> RecipeFor(size_t bytes) const;

 private:
  const std::shared_ptr<const Recipe> recipe_;
  const size_t bytes_;
  const std::shared_ptr<const Rung> shorter_;
  const uint64_t kind_;
  // The last cut, as a training step usually repeats the one before.
  mutable std::shared_ptr<const Recipe> cut_;
  mutable size_t cut_bytes_;
};

}  // namespace sealring
