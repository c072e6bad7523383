#include "engine/blueprint.h"

#include <algorithm>

namespace sealring {
namespace {

constexpr size_t DivideUp(size_t amount, size_t parts) { return (amount + parts - 1) / parts; }

// Where each region begins in one array, in elements.
class RegionStarts {
 public:
  RegionStarts(const Blueprint::Regions& regions, std::span<const uint64_t> counts)
      : regions_(regions), even_count_(counts.front()) {
    if (counts.size() == 1) return;
    for (size_t index = 0, start = 0; index < regions.count; index++) {
      const size_t region = regions.first + index * regions.stride;
      Require(region < counts.size(), "a call needs one length for each region");
      starts_.push_back(start);
      start += counts[region];
    }
  }

  // 0 for a region that the array does not hold.
  size_t operator[](size_t region) const {
    if (region < regions_.first || (region - regions_.first) % regions_.stride != 0) return 0;
    const size_t index = (region - regions_.first) / regions_.stride;
    if (index >= regions_.count) return 0;
    return starts_.empty() ? index * even_count_ : starts_[index];
  }

 private:
  const Blueprint::Regions regions_;
  const size_t even_count_;
  std::vector<size_t> starts_;
};

}  // namespace

std::shared_ptr<const Recipe> Blueprint::Cut(std::span<const uint64_t> counts, std::string description,
                                             std::string record) const {
  Require(!counts.empty() && std::ranges::max(counts) >> 48 == 0, "a call's length is out of range");
  Require(split > 0 && grain > 0 && inputs.stride > 0 && outputs.stride > 0 && limits.longest_bytes > 0 &&
              limits.step_bytes > 0,
          "a blueprint is out of range");
  RecipeSettings cut = settings;
  cut.description = std::move(description);
  cut.record = std::move(record);

  const RegionStarts input_starts(inputs, counts), output_starts(outputs, counts);
  cut.extents.reserve(settings.plan->block_numbers.size());
  for (const int64_t block : settings.plan->block_numbers) {
    const size_t region = static_cast<size_t>(block) / split, part = static_cast<size_t>(block) % split;
    Require(counts.size() == 1 || region < counts.size(), "a call needs one length for each region");
    const size_t count = counts[counts.size() == 1 ? 0 : region];
    // The first blocks of a region take the remainder.
    const size_t grains = DivideUp(count, grain), each = grains / split, left_over = grains % split;
    const size_t offset = std::min(count, grain * (part * each + std::min(part, left_over)));
    cut.extents.push_back({input_starts[region] + offset, output_starts[region] + offset,
                           std::min(count - offset, grain * (each + (part < left_over)))});
  }

  // Equal slices, as few as the limit allows. The simulator predicts this cut with `cutSlices`.
  const size_t width = SizeOf(settings.working);
  const size_t block_bytes = DivideUp(DivideUp(std::ranges::max(counts), split), grain) * grain * width;
  cut.slices = std::max<size_t>(1, DivideUp(block_bytes, limits.longest_bytes));
  const size_t steps = std::max<size_t>(1, DivideUp(block_bytes, cut.slices * limits.step_bytes));
  const size_t slice_bytes = std::min(limits.longest_bytes, steps * limits.step_bytes);
  cut.slice_elements = slice_bytes / width;
  cut.depth = std::min(limits.depth, limits.block_bytes_in_flight / slice_bytes);
  return std::make_shared<const Recipe>(std::move(cut), largest_message);
}

}  // namespace sealring
