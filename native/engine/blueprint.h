#pragma once

#include <span>

#include "engine/call.h"

namespace sealring {

// A recipe without its lengths. TypeScript chooses the plan and the limits, and the core cuts each call to them, so
// that a client whose TypeScript runs in another process need not ask again for a new length.
//
// src/backend/planner/plan/steps.ts defines regions, blocks and slices.
struct Blueprint {
  // The regions that an array holds, back to back: `count` of them, `stride` apart.
  struct Regions {
    size_t first, stride, count;
  };
  // `SliceLimits` of src/backend/planner/plan/slicing.ts.
  struct SliceLimits {
    size_t longest_bytes, step_bytes, depth, block_bytes_in_flight;
  };

  // `counts` has the elements of each region, or one number for all. The description and record are as in a recipe.
  std::shared_ptr<const Recipe> Cut(std::span<const uint64_t> counts, std::string description,
                                    std::string record = {}) const;

  RecipeSettings settings;  // With no extents, slices or words.
  Regions inputs, outputs;
  size_t split;  // Blocks per region.
  size_t grain;  // Within a region, blocks begin at multiples of this many elements.
  SliceLimits limits;
  size_t largest_message;
};

}  // namespace sealring
