#include "engine/call.h"

#include <algorithm>
#include <cmath>

#include "crypto/segment.h"

namespace sealring {

uint64_t Fingerprint(const std::string& text) {
  uint64_t hash = 0xcbf29ce484222325;
  for (const char letter : text) hash = (hash ^ static_cast<uint8_t>(letter)) * 0x100000001b3;
  return hash;
}

Recipe::Recipe(RecipeSettings settings, size_t largest_message) : RecipeSettings(std::move(settings)) {
  Require(stored < Type::kCount && working < Type::kCount && wire < Type::kCount, "no such element type");
  Require(description.size() <= kLongestDescription, "a call's description is too long");
  Require(extents.size() == plan->block_numbers.size(), "a call needs one extent per block");
  Require(depth >= 1 && depth <= kMostSlicesInFlight && slices >= 1 && slices < kSliceLimit,
          "a call has too many slices");
  Require(shared_slots >= plan->shared_slots && shared_slots <= UINT32_MAX,
          "a plan uses more shared slots than it declares");
  Require(segment_bytes % 16 == 0 && segment_bytes <= largest_message - kSegmentOverhead, "a segment is too long");
  Require(postscale.divisor >= 1 && postscale.divisor <= INT32_MAX &&
              std::trunc(postscale.divisor) == postscale.divisor && std::isfinite(postscale.factor) &&
              std::isfinite(prescale),
          "a scale is out of range");
  segment_elements = segment_bytes / SizeOf(working);
  Require(slice_elements >= 1 && slice_elements <= segment_elements, "a slice is longer than a segment");

  signature = Fingerprint(description);
  staged = stored != working || prescale != 1;
  converts_output = staged || !postscale.is_identity();
  conversion = FindConversion(stored, working);
  wire_format = WireFormat::For(wire, working);
  segment_blocks = segment_bytes / wire_format.Bytes(slice_elements);
  reduce = FindReduceKernel(working, op);
  Require(conversion.load || !converts_output, "these types cannot be converted");
  Require(wire_format.is_narrow() || !plan->narrows, "only a call with compression can narrow");
  Require(reduce || !plan->reduces, "this type cannot be reduced");
  // The spare bytes hold a parked segment's overhead, and keep slots off each other's cache sets.
  slot_bytes = (slice_elements * SizeOf(working) + 63) / 64 * 64 + 128;

  for (size_t block = 0; block < extents.size(); block++) {
    const auto [input, output, count] = extents[block];
    Require((input | output | count) >> 53 == 0, "a block is out of range");
    Require((count + slice_elements - 1) / slice_elements <= slices, "a block is longer than its slices");
    if (plan->reads_input[block]) input_bytes = std::max(input_bytes, (input + count) * SizeOf(stored));
    if (plan->uses_output[block]) output_bytes = std::max(output_bytes, (output + count) * SizeOf(stored));
  }
  first_segment.push_back(0);
  for (const Frame& frame : plan->frames) {
    const size_t blocks = frame.blocks.size();
    const size_t segments = wire_format.has_scales()
                                ? (blocks + segment_blocks - 1) / segment_blocks
                                : (blocks * slice_elements + segment_elements - 1) / segment_elements;
    first_segment.push_back(first_segment.back() + std::max<size_t>(1, segments));
  }
}

}  // namespace sealring
