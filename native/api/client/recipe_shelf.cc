#include "api/client/recipe_shelf.h"

#include <algorithm>
#include <numeric>

namespace sealring {
namespace {

// A scale that changes in every call makes a new kind each time.
constexpr size_t kMostEntries = 1024;
constexpr size_t kMostListedLengths = 16;

void Replace(std::string& text, std::string_view gap, const std::string& filling) {
  if (const size_t at = text.find(gap); at != std::string::npos) text.replace(at, gap.size(), filling);
}

}  // namespace

void RecipeShelf::Fill(Call& call, const CallKind& kind, std::span<const uint64_t> counts) {
  const uint64_t longest = std::ranges::max(counts);
  if (std::ranges::min(counts) == longest) counts = counts.first(1);
  Entry& entry = Find(kind, longest);
  if (!std::ranges::equal(entry.counts, counts)) {
    entry.recipe = entry.blueprint->Cut(counts, Describe(entry, counts));
    entry.counts.assign(counts.begin(), counts.end());
  }
  call.lane = entry.lane;
  call.recipe = entry.recipe;
}

RecipeShelf::Entry& RecipeShelf::Find(const CallKind& kind, uint64_t longest) {
  auto found = std::ranges::find_if(entries_, [&](const auto& entry) {
    return entry->least <= longest && longest <= entry->most && entry->kind == kind;
  });
  if (found == entries_.end()) {
    std::unique_ptr<Entry> made;
    const auto read = [&](Argument answer) {
      const auto get = [&](const char* name) { return answer.Field(name); };
      const uint32_t handle = get("blueprint").Index();
      made.reset(new Entry{kind, get("least").Count(), get("most").Count(), engine_.table().LaneOf(handle),
                           engine_.table().Get<Blueprint>(handle), get("evenWords").Text(), get("unevenWords").Text(),
                           get("lengthFactor").Count()});
    };
    const Value arguments = Value::Record({{"collective", kind.collective},
                                           {"type", kind.type},
                                           {"op", kind.op},
                                           {"root", kind.root},
                                           {"compression", kind.compression},
                                           {"prescale", kind.prescale},
                                           {"postscale", kind.postscale},
                                           {"tellsLengths", kind.tells_lengths}});
    Require(longest >> 48 == 0, "a call's length is out of range");
    helper_.Ask("plan", {communicator_, arguments, longest}, read);
    if (entries_.size() == kMostEntries) entries_.pop_back();
    found = entries_.insert(entries_.end(), std::move(made));
  }
  std::rotate(entries_.begin(), found, found + 1);
  return *entries_.front();
}

std::string RecipeShelf::Describe(const Entry& entry, std::span<const uint64_t> counts) {
  const bool is_even = counts.size() == 1;
  std::string words = is_even ? entry.even_words : entry.uneven_words;
  const uint64_t total = std::accumulate(counts.begin(), counts.end(), uint64_t{0});
  Replace(words, "{length}", std::to_string(is_even ? total * entry.length_factor : total));
  if (is_even) return words;
  std::string parts;
  for (const uint64_t count : counts) parts.append(parts.empty() ? "" : "+").append(std::to_string(count));
  // Ranks compare the words, so a list that is too long to show must still leave its mark.
  Replace(words, "{parts}",
          counts.size() <= kMostListedLengths ? parts : std::to_string(Fingerprint(parts)).insert(0, 1, '#'));
  return words;
}

}  // namespace sealring
