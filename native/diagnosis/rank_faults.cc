// Finds the ranks that others wait for.
#include <algorithm>

#include "diagnosis/reports.h"
#include "diagnosis/words.h"

namespace sealring {
namespace {

constexpr double kLeastSeconds = 1, kLeastCalls = 2;
// A rank is slow if it computes this many times as long as the others, and the job loses this share of its time by it.
constexpr double kSlowRatio = 1.5, kLeastShareLost = 0.25;
// Beyond this ratio the others hardly compute at all, and it would be noise.
constexpr double kMostTellingRatio = 50;
constexpr size_t kMostWaitsTold = 3;

// The ranks that wait in one call, and those that have not made it.
struct Queue {
  std::string call;
  std::vector<uint32_t> waiting, missing;
};

std::vector<uint32_t> MissingFrom(const Report::Wait& wait, std::span<const Report> reports) {
  std::vector<uint32_t> missing = wait.missing;
  for (uint32_t rank = 0; rank < reports.size() && !wait.lane.empty(); rank++) {
    const auto begun = reports[rank].calls_begun.find(wait.lane);
    if (begun != reports[rank].calls_begun.end() && begun->second < wait.number) missing.push_back(rank);
  }
  return missing;
}

// The longest first.
std::vector<Queue> QueuesOf(std::span<const Report> reports, double patience) {
  std::map<std::string, Queue> by_call;
  for (uint32_t rank = 0; rank < reports.size(); rank++) {
    for (const Report::Wait& wait : reports[rank].waits) {
      if (wait.seconds < patience) continue;
      const std::string call = wait.lane.empty() ? wait.call : NameCall(wait.call, wait.number);
      Queue& queue = by_call[wait.lane + call];
      if (queue.waiting.empty()) queue = {call, {}, MissingFrom(wait, reports)};
      if (std::ranges::count(queue.waiting, rank) == 0) queue.waiting.push_back(rank);
    }
  }
  std::vector<Queue> queues;
  for (auto& [key, queue] : by_call) queues.push_back(std::move(queue));
  std::ranges::sort(queues, {},
                    [](const Queue& queue) { return std::pair(-std::ssize(queue.waiting), queue.waiting[0]); });
  return queues;
}

std::string Tell(const Queue& queue) {
  return NameRanks(queue.waiting) + (queue.waiting.size() == 1 ? " waits in " : " wait in ") + queue.call;
}

}  // namespace

std::optional<Verdict> FindHang(const Places& places, std::span<const Report> reports, double patience) {
  const std::vector<Queue> queues = QueuesOf(reports, patience);
  // A missing rank that is itself in a call is only a victim of whatever holds that one.
  for (const Queue& queue : queues) {
    std::vector<uint32_t> absent = queue.missing;
    std::erase_if(absent, [&](uint32_t rank) { return !reports[rank].waits.empty() || !reports[rank].has_answered(); });
    if (absent.empty()) continue;
    const std::string who = NameRanks(places, absent) + (absent.size() == 1 ? " has" : " have");
    return Verdict{Verdict::Cause::kAbsent, Tell(queue) + "; " + who + " not called it", absent};
  }

  std::vector<bool> is_queued(reports.size());
  for (const Queue& queue : queues) {
    for (const uint32_t rank : queue.waiting) is_queued[rank] = true;
  }
  const auto is_stuck = [&](const Queue& queue) {
    return std::ranges::any_of(queue.missing, [&](uint32_t rank) { return is_queued[rank]; });
  };
  if (queues.empty() || !std::ranges::all_of(queues, is_stuck)) return std::nullopt;
  std::string text = "the ranks wait for each other";
  for (size_t i = 0; i < std::min(queues.size(), kMostWaitsTold); i++) text += (i ? "; " : ": ") + Tell(queues[i]);
  return Verdict{Verdict::Cause::kCircle, text};
}

std::optional<Verdict> FindSlowRanks(const Places& places, std::span<const Report> reports) {
  std::vector<uint32_t> ranks;
  for (uint32_t rank = 0; rank < reports.size(); rank++) {
    const Report& report = reports[rank];
    if (report.state == "running" && report.recent_seconds >= kLeastSeconds && report.recent_calls >= kLeastCalls)
      ranks.push_back(rank);
  }
  if (ranks.size() < 2) return std::nullopt;
  const auto computing = [&](uint32_t rank) { return 1 - reports[rank].share_in_calls; };
  std::ranges::stable_sort(ranks, std::greater(), computing);
  const double usual = computing(ranks[ranks.size() / 2]), most = computing(ranks[0]);
  std::erase_if(ranks, [&](uint32_t rank) {
    return computing(rank) < std::max({kSlowRatio * usual, usual + kLeastShareLost, most / kSlowRatio});
  });
  if (ranks.empty()) return std::nullopt;
  const std::string who = NameRanks(places, ranks) + (ranks.size() == 1 ? " computes " : " compute ");
  const std::string how = most > kMostTellingRatio * usual
                              ? "for " + Rounded(100 * most) + " % of the time, while the others wait"
                              : Rounded(most / usual) + " times as long as the others";
  return Verdict{Verdict::Cause::kComputing, who + how, ranks};
}

}  // namespace sealring
