#include "transport/channel/sharing.h"

#include <cmath>

namespace sealring {
namespace {

// Estimates that differ by less than this are noise.
constexpr double kTieFactor = 1.3, kTieSeconds = 50e-6;
// Overrating a slow strand delays the whole call, while underrating it costs only its small share.
constexpr double kCaution = 1.5;
constexpr double kUnmeasuredRate = 1e9;

}  // namespace

Choice ChooseStrand(std::span<Strand* const> strands, size_t bytes, size_t backlog, size_t& turn) {
  // A strand that has not been measured counts as the fastest, which gets it the load that measures it.
  double fastest = 0;
  for (const Strand* strand : strands) fastest = std::max(fastest, strand->speed.bytes_per_second());
  const auto rate = [unknown = fastest > 0 ? fastest : kUnmeasuredRate](const Strand* strand) {
    return strand->speed.bytes_per_second() > 0 ? strand->speed.bytes_per_second() : unknown;
  };
  const auto arrival = [&](const Strand* strand) {
    return strand->round_trip_seconds / 2 + static_cast<double>(strand->speed.undelivered() + bytes) / rate(strand);
  };

  const Strand* best = *std::ranges::min_element(strands, {}, arrival);
  const double tie = kTieFactor * arrival(best) + kTieSeconds;
  Strand* spare = nullptr;
  for (size_t i = 0; i < strands.size(); i++) {
    Strand* strand = strands[(turn + i) % strands.size()];
    if (!strand->carrier.HasRoom()) continue;
    const bool is_alike = kCaution * rate(strand) >= rate(best) || strand->speed.undelivered() + bytes < 4096;
    if ((is_alike && arrival(strand) <= tie) || strand == best) {
      turn += i + 1;
      return {strand};
    }
    if (!spare || arrival(strand) < arrival(spare)) spare = strand;
  }
  if (!spare) return {};
  // The strands of one path share a link, so one that looks slower only has a smaller window so far.
  if (spare->path() == best->path()) return {spare};

  double others_bytes = static_cast<double>(backlog), others_rate = 0;
  for (const Strand* strand : strands) {
    if (strand == spare) continue;
    others_bytes += static_cast<double>(strand->speed.undelivered());
    others_rate += rate(strand);
  }
  const double without_it = best->round_trip_seconds / 2 + others_bytes / others_rate;
  if (arrival(spare) + (kCaution - 1) * static_cast<double>(bytes) / rate(spare) > without_it) return {};
  return {spare, arrival(spare) > 2 * arrival(best)};
}

}  // namespace sealring
