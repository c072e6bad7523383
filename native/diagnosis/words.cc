#include "diagnosis/words.h"

#include <algorithm>
#include <cstdio>

namespace sealring {
namespace {

constexpr size_t kMostRunsNamed = 8;

}  // namespace

std::string NameRanks(std::vector<uint32_t> ranks) {
  std::ranges::sort(ranks);
  std::vector<std::string> runs;
  size_t first = 0;
  while (first < ranks.size() && runs.size() < kMostRunsNamed) {
    size_t last = first;
    while (last + 1 < ranks.size() && ranks[last + 1] == ranks[last] + 1) last++;
    if (last == first + 1) last = first;
    runs.push_back(std::to_string(ranks[first]) + (last > first ? " to " + std::to_string(ranks[last]) : ""));
    first = last + 1;
  }
  if (first < ranks.size()) runs.push_back(std::to_string(ranks.size() - first) + " more");
  std::string text = ranks.size() == 1 ? "rank " : "ranks ";
  for (size_t i = 0; i < runs.size(); i++) text += (i == 0 ? "" : i + 1 == runs.size() ? " and " : ", ") + runs[i];
  return text;
}

std::string NameRanks(const Places& places, const std::vector<uint32_t>& ranks) {
  const auto is_with_first = [&](uint32_t rank) { return places.host_of[rank] == places.host_of[ranks.front()]; };
  return NameRanks(ranks) + (std::ranges::all_of(ranks, is_with_first) ? " on " + places.HostNameOf(ranks[0]) : "");
}

// A description is "allreduce of 10 float32 (op sum)", or a purpose and then ", by" and the same.
std::string NameCall(const std::string& description, double number) {
  const size_t by = description.find(", by ");
  if (by != std::string::npos) return description.substr(0, by) + " (call " + Rounded(number) + ")";
  const size_t end = description.find_first_of(" ,");
  const bool is_plain = end == std::string::npos || description.compare(end, 4, " of ") == 0;
  return is_plain ? description.substr(0, end) + " " + Rounded(number)
                  : description + " (call " + Rounded(number) + ")";
}

std::string Rounded(double number) {
  char text[32];
  const bool has_tenths = number < 10 && std::lround(10 * number) % 10 != 0;
  std::snprintf(text, sizeof text, has_tenths ? "%.1f" : "%.0f", number);
  return text;
}

std::string Waited(double seconds) { return Rounded(seconds < 1 ? seconds : std::round(seconds)) + " s"; }

std::string Printable(const std::string& text) {
  std::string printable;
  for (size_t i = 0; i < text.size(); i++) {
    const auto byte = static_cast<uint8_t>(text[i]);
    const bool is_c1 = byte == 0xc2 && (static_cast<uint8_t>(text[i + 1]) & 0xe0) == 0x80;
    i += is_c1;
    printable += is_c1 || byte < 0x20 || byte == 0x7f ? '?' : static_cast<char>(byte);
  }
  return printable;
}

}  // namespace sealring
