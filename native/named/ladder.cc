#include "named/ladder.h"

#include "crypto/segment.h"

namespace sealring {
namespace {

// Every block shrinks in proportion, so the ranks' shares stay even. All ranks compute the same boundaries.
std::shared_ptr<const Recipe> Shorten(const Recipe& recipe, size_t whole, size_t elements) {
  RecipeSettings settings = recipe;
  for (Extent& extent : settings.extents) {
    const size_t region = extent.output / whole, offset = extent.output % whole;
    const size_t start = offset * elements / whole, end = (offset + extent.count) * elements / whole;
    extent = start == end ? Extent{0, 0, 0} : Extent{start, region * elements + start, end - start};
  }
  settings.slices = std::max<size_t>(1, (recipe.slices * elements + whole - 1) / whole);
  return std::make_shared<Recipe>(std::move(settings), recipe.segment_bytes + kSegmentOverhead);
}

}  // namespace

Rung::Rung(std::shared_ptr<const Recipe> recipe, size_t bytes, std::shared_ptr<const Rung> shorter)
    : recipe_(std::move(recipe)),
      bytes_(bytes),
      shorter_(std::move(shorter)),
      kind_(shorter_ ? shorter_->kind_ : recipe_->signature),
      cut_(recipe_),
      cut_bytes_(bytes) {
  Require(bytes >= SizeOf(recipe_->stored) && bytes <= INT32_MAX && recipe_->input_bytes <= bytes,
          "a rung's length is out of range");
}

std::shared_ptr<const Recipe> Rung::RecipeFor(size_t bytes) const {
  if (shorter_ && bytes <= shorter_->bytes_) return shorter_->RecipeFor(bytes);
  Require(bytes <= bytes_, "a ladder is too short");
  if (bytes != cut_bytes_) {
    const size_t width = SizeOf(recipe_->stored);
    cut_ = Shorten(*recipe_, bytes_ / width, bytes / width);
    cut_bytes_ = bytes;
  }
  return cut_;
}

}  // namespace sealring
