#include "engine/vitals.h"

#include <unistd.h>

#include <algorithm>

#include "diagnosis/words.h"
#include "transport/path_status.h"

namespace sealring {
namespace {

constexpr double kMarkSeconds = 1;
constexpr size_t kMarksKept = 8;
constexpr size_t kMostLanesReported = 256, kMostWaitsReported = 16;
constexpr size_t kLanesRecalled = 2, kRunsRecalled = 3;

// Equal calls in a row are told as one.
std::string Recall(const Lane& lane) {
  std::string text;
  uint64_t end = lane.calls_begun();
  for (size_t runs = 0; runs < kRunsRecalled && end > 0 && lane.RecipeOf(end - 1); runs++) {
    const std::string& description = lane.RecipeOf(end - 1)->description;
    const bool is_unfinished = end > lane.calls_completed();
    uint64_t first = end - 1;
    while (!is_unfinished && first > 0 && lane.RecipeOf(first - 1) &&
           lane.RecipeOf(first - 1)->description == description) {
      first--;
    }
    const std::string numbers = (first + 1 < end ? std::to_string(first + 1) + " to " : "") + std::to_string(end);
    text = numbers + (is_unfinished ? ", unfinished: " : ": ") + description + (runs > 0 ? "; " : "") + text;
    end = first;
  }
  return text;
}

}  // namespace

void Vitals::Restart() {
  first_ = TakeMark(CoarseNow());
  marks_ = {first_};
}

Vitals::Mark Vitals::TakeMark(double now) const {
  Mark mark{now, services_.clock.SecondsInCalls(now), services_.clock.ended()};
  for (const PathStatus& path : services_.rails.Paths())
    mark.paths[{path.peer, path.name}] = {path.sent_bytes, path.received_bytes, path.backed_up_seconds,
                                          path.busy_seconds};
  return mark;
}

void Vitals::Tick() {
  const double now = CoarseNow();
  if (std::exchange(calls_ended_, services_.clock.ended()) != services_.clock.ended()) last_end_at_ = now;
  if (now < marks_.back().at + kMarkSeconds) return;
  marks_.push_back(TakeMark(now));
  if (marks_.size() > kMarksKept) marks_.pop_front();
}

std::vector<const Lane*> Vitals::LatestLanes(size_t most) const {
  std::vector<const Lane*> latest;
  for (const auto& [id, lane] : lanes_) {
    if (lane.is_open() && !lane.is_closed()) latest.push_back(&lane);
  }
  std::ranges::stable_sort(latest, std::greater(), &Lane::last_began_at);
  latest.resize(std::min(latest.size(), most));
  return latest;
}

Value Vitals::Waits(double now) const {
  std::vector<Value> waits;
  for (const auto& [id, lane] : lanes_) {
    if (waits.size() >= kMostWaitsReported) break;
    if (lane.is_running()) {
      std::vector<uint32_t> awaited;
      if (const auto peer = lane.AwaitedPeer()) awaited.push_back(*peer);
      waits.push_back(Value::Record({{"call", lane.RecipeOf(lane.calls_begun() - 1)->description},
                                     {"seconds", now - lane.last_began_at()},
                                     {"awaits", Value::ListOf(awaited)},
                                     {"lane", std::to_string(id)},
                                     {"number", lane.calls_begun()}}));
    }
    if (!lane.source()) continue;
    for (const CallSource::Wait& wait : lane.source()->Waits(kMostWaitsReported - waits.size())) {
      // A receive may be posted long before it is needed. It holds nothing back while other calls go on.
      const double seconds = wait.is_message ? std::min(wait.seconds, now - last_end_at_) : wait.seconds;
      const auto in_world = [&](uint32_t member) { return lane.membership().members[member]; };
      waits.push_back(Value::Record(
          {{"call", wait.call}, {"seconds", seconds}, {"awaits", Value::ListOf(wait.missing, in_world)}}));
    }
  }
  return Value::ListOf(waits);
}

Value Vitals::Paths(bool is_brief) const {
  std::vector<Value> records;
  for (const PathStatus& path : services_.rails.Paths()) {
    const auto found = marks_.front().paths.find({path.peer, path.name});
    const PathMark before = found == marks_.front().paths.end() ? PathMark() : found->second;
    const bool is_idle = path.sent_bytes == before.sent_bytes && path.state != PathStatus::State::kDown;
    if (is_idle && (is_brief || path.state == PathStatus::State::kUnused)) continue;
    // Samples cluster at the start of calls, which makes too much of short ones. The kernel's own count is a bound.
    const double backed_up =
        std::min(path.backed_up_seconds - before.backed_up_seconds, path.busy_seconds - before.busy_seconds);
    records.push_back(RecordOf(path, Value::Record({{"sentBytes", path.sent_bytes - before.sent_bytes},
                                                    {"receivedBytes", path.received_bytes - before.received_bytes},
                                                    {"backedUpSeconds", backed_up}})));
  }
  return Value::ListOf(records);
}

Value Vitals::Report(bool is_brief) const {
  const double now = CoarseNow(), inside = services_.clock.SecondsInCalls(now);
  const Mark& oldest = marks_.front();
  const auto count_of = [](const Lane* lane) {
    return Value::Record({{"lane", std::to_string(lane->id())}, {"callsBegun", lane->calls_begun()}});
  };
  return Value::Record({
      {"state", !failure_.empty() ? "failed"
                : is_leaving_     ? "finished"
                                  : "running"},
      {"failure", failure_},
      {"pid", getpid()},
      {"callsBegun", services_.clock.begun() - first_.calls_ended},
      {"callsEnded", services_.clock.ended() - first_.calls_ended},
      {"secondsInCalls", inside - first_.seconds_in_calls},
      {"secondsOutsideCalls", std::max(0.0, now - first_.at - (inside - first_.seconds_in_calls))},
      {"recent", Value::Record({{"seconds", now - oldest.at},
                                {"secondsInCalls", inside - oldest.seconds_in_calls},
                                {"calls", services_.clock.ended() - oldest.calls_ended}})},
      {"waits", Waits(now)},
      {"lanes", Value::ListOf(LatestLanes(kMostLanesReported), count_of)},
      {"paths", Paths(is_brief)},
  });
}

std::string Vitals::LastCalls() const {
  std::string text;
  const auto add = [&](const std::string& part) { text += (text.empty() || part.empty() ? "" : " | ") + part; };
  for (const Lane* lane : LatestLanes(kLanesRecalled)) add(Recall(*lane));
  size_t room = kRunsRecalled;
  for (const auto& [id, lane] : lanes_) {
    if (!lane.source()) continue;
    for (const CallSource::Wait& wait : lane.source()->Waits(room)) {
      add("unfinished: " + wait.call);
      room--;
    }
  }
  return Printable(text);
}

}  // namespace sealring
