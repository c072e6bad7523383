// Lists for error messages.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

namespace sealring {

// Shows the first `most` items, and counts the rest.
template <class Item, class Show>
std::string List(const std::vector<Item>& items, Show show, const char* separator, size_t most) {
  std::string list;
  for (size_t i = 0; i < std::min(items.size(), most); i++) list += (i ? separator : "") + show(items[i]);
  return items.size() > most ? list + " and " + std::to_string(items.size() - most) + " more" : list;
}

inline std::string ListRanks(const std::vector<uint32_t>& ranks) {
  const auto number = [](uint32_t rank) { return std::to_string(rank); };
  return (ranks.size() == 1 ? "rank " : "ranks ") + List(ranks, number, ", ", 32);
}

}  // namespace sealring
