// Finds the link that ranks wait for. A link is one host's adapter on one rail.
#include <algorithm>
#include <set>

#include "diagnosis/reports.h"
#include "diagnosis/words.h"

namespace sealring {
namespace {

// A link is slow if data is backed up at it for this share of the time, and the others are this many times as fast.
constexpr double kLeastBackedUp = 1.0 / 3, kSlowRatio = 3;
// A link that carries far less than the suspect has not shown what it can do.
constexpr double kLeastTraffic = 1.0 / 8;
// One slow path could be the fault of either end. It is laid to the sender.
constexpr double kReceiverWeight = 0.9;
// A shorter time has too few samples.
constexpr double kLeastSeconds = 1;

// Some paths, taken together.
struct Flow {
  double bytes_per_second = 0, backed_up_share = 0, delivery_bytes_per_second = 0;
  std::map<uint32_t, double> backed_up_by_far_host;

  bool is_backed_up() const { return backed_up_share >= kLeastBackedUp; }
  // While data is backed up, the link sets the pace. If that is seldom, the kernel's estimate is the better one, unless
  // a burst has flattered it.
  double speed() const {
    const double while_backed_up = backed_up_share > 0 ? bytes_per_second / backed_up_share : INFINITY;
    return std::min(while_backed_up,
                    std::max(bytes_per_second / kLeastBackedUp, is_backed_up() ? 0 : delivery_bytes_per_second));
  }
};

enum class Side { kSender, kReceiver };
using Flows = std::map<std::pair<uint32_t, std::string>, Flow>;  // By host and rail.

// Leaves out the paths to and from `ignored_host`.
Flows FlowsAt(Side side, const Places& places, std::span<const Report> reports, uint32_t ignored_host = UINT32_MAX) {
  Flows flows;
  for (uint32_t rank = 0; rank < reports.size(); rank++) {
    const Report& report = reports[rank];
    if (report.recent_seconds < kLeastSeconds) continue;
    // The ranks of a host send at the same time, whereas one rank may send to its peers in turn.
    std::map<Flow*, double> backed_up;
    for (const Report::Path& path : report.paths) {
      uint32_t near = places.host_of[rank], far = places.host_of[path.peer];
      if (near == far || near == ignored_host || far == ignored_host || path.bytes_per_second == 0) continue;
      if (side == Side::kReceiver) std::swap(near, far);
      Flow& flow = flows[{near, path.rail}];
      flow.bytes_per_second += path.bytes_per_second;
      flow.delivery_bytes_per_second = std::max(flow.delivery_bytes_per_second, path.delivery_bytes_per_second);
      flow.backed_up_by_far_host[far] = std::max(flow.backed_up_by_far_host[far], path.backed_up_share);
      const double share = backed_up[&flow] += path.backed_up_share;
      flow.backed_up_share =
          std::max({flow.backed_up_share, path.backed_up_share, std::min(share, report.share_in_calls)});
    }
  }
  return flows;
}

// The median of the other hosts' links on the same rail, or else on any, as hosts may name their adapters differently.
std::optional<double> UsualSpeed(const Flows& others, const Verdict::Link& suspect, const Flow& its_flow) {
  std::vector<double> same_rail, any_rail;
  for (const auto& [link, flow] : others) {
    if (link.first == suspect.host || flow.bytes_per_second < kLeastTraffic * its_flow.bytes_per_second) continue;
    (link.second == suspect.rail ? same_rail : any_rail).push_back(flow.speed());
  }
  std::vector<double>& speeds = same_rail.empty() ? any_rail : same_rail;
  if (speeds.empty()) return std::nullopt;
  std::ranges::sort(speeds);
  return speeds[speeds.size() / 2];
}

std::string Megabits(double bytes_per_second) {
  const double megabits = 8e-6 * bytes_per_second;
  // From 100 on, two digits are kept. `pow` would need glibc 2.29, which is newer than the prebuilt core may ask for.
  double unit = megabits < 100 ? 0.1 : 10;
  while (megabits >= 100 && megabits / unit >= 100) unit *= 10;
  return Rounded(unit * std::round(megabits / unit));
}

Verdict BlameLink(uint32_t host, const std::string& rail, std::string text) {
  return {Verdict::Cause::kLink, std::move(text), {}, Verdict::Link{host, rail}};
}

// A rank whose answer is held up, although it is heard, is behind a link with a long queue.
std::optional<Verdict> FindDelayedAnswer(const Places& places, std::span<const Report> reports) {
  for (const Report& report : reports) {
    for (const Report::Path& path : report.paths) {
      if (reports[path.peer].state != "delayed") continue;
      return BlameLink(places.host_of[path.peer], path.rail,
                       NameRanks(places, {path.peer}) + " is alive, but " + path.rail +
                           " is too slow for its answer to arrive in time");
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<Verdict> FindCutLink(const Places& places, std::span<const Report> reports) {
  for (uint32_t rank = 0; rank < reports.size(); rank++) {
    std::set<uint32_t> reached;
    for (const Report::Path& path : reports[rank].paths) {
      if (!path.is_down) reached.insert(path.peer);
    }
    for (const Report::Path& path : reports[rank].paths) {
      if (reached.contains(path.peer) || !path.has_undelivered) continue;
      return BlameLink(
          places.host_of[rank], path.rail,
          NameRanks(places, {rank}) + " cannot reach " + NameRanks(places, {path.peer}) + " over " + path.rail);
    }
  }
  return std::nullopt;
}

// Acknowledgements queue at a slow link too, so the paths that lead to it may look slow as well. The link to blame is
// the one that the most slow paths have in common.
std::optional<Verdict> FindSlowLink(const Places& places, std::span<const Report> reports) {
  struct Suspect {
    double weight = 0;
    std::string text;
  };
  std::map<std::pair<uint32_t, std::string>, Suspect> suspects;
  const Flows sent = FlowsAt(Side::kSender, places, reports), received = FlowsAt(Side::kReceiver, places, reports);
  const double seconds = std::ranges::max_element(reports, {}, &Report::recent_seconds)->recent_seconds;
  double fastest = 0;
  for (const auto& [link, flow] : sent) fastest = std::max(fastest, flow.speed());
  for (const Side side : {Side::kSender, Side::kReceiver}) {
    for (const auto& [link, flow] : side == Side::kSender ? sent : received) {
      if (!flow.is_backed_up() || flow.backed_up_share * seconds < kLeastSeconds || kSlowRatio * flow.speed() > fastest)
        continue;
      const auto& [host, rail] = link;
      auto usual = UsualSpeed(FlowsAt(Side::kSender, places, reports, host), {host, rail}, flow);
      if (!usual && side == Side::kSender) usual = UsualSpeed(sent, {host, rail}, flow);
      if (!usual || kSlowRatio * flow.speed() > *usual) continue;
      Suspect& suspect = suspects[link];
      for (const auto& [far, share] : flow.backed_up_by_far_host)
        suspect.weight += share * (side == Side::kSender ? 1 : kReceiverWeight);
      if (!suspect.text.empty()) continue;
      suspect.text = places.host_names[host] + (side == Side::kSender ? " sends at " : " receives at ") +
                     Megabits(flow.speed()) + " Mbit/s on " + rail + ", the others at " + Megabits(*usual);
    }
  }
  if (suspects.empty()) return FindDelayedAnswer(places, reports);
  const auto worst = std::ranges::max_element(suspects, {}, [](const auto& each) { return each.second.weight; });
  return BlameLink(worst->first.first, worst->first.second, worst->second.text);
}

}  // namespace sealring
