// Chooses the strand on which a message will arrive first.
#pragma once

#include <span>

#include "transport/channel/strand.h"

namespace sealring {

struct Choice {
  Strand* strand = nullptr;  // None if waiting for a faster strand to have room is the quicker way.
  // Others will deliver several messages meanwhile, so this strand should take the one that is needed last.
  bool is_slow = false;
};

// `backlog` is all that waits to be sent, with these `bytes`. Strands that are about equal take turns, by `turn`.
Choice ChooseStrand(std::span<Strand* const> strands, size_t bytes, size_t backlog, size_t& turn);

}  // namespace sealring
