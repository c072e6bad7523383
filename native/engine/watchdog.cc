#include "engine/watchdog.h"

#include <cstdio>

#include "clock.h"
#include "diagnosis/words.h"
#include "engine/listing.h"

namespace sealring {
namespace {

using Kind = ControlMessage::Kind;

// How long a rank in a different call gets to say how it differs.
constexpr double kExplanationSeconds = 3;
// A running engine ticks many times a second.
constexpr double kStoppedSeconds = 2;

const std::string& CurrentCall(const Lane& lane) { return lane.RecipeOf(lane.calls_begun() - 1)->description; }

}  // namespace

double Watchdog::TimeoutOf(const Lane& lane) const {
  const auto found = watches_.find(lane.id());
  return found != watches_.end() && found->second.timeout > 0 ? found->second.timeout : settings_.timeout;
}

void Watchdog::Judge(const Lane& lane, double seconds, size_t& warnings,
                     const std::function<std::string()>& describe) const {
  seconds = std::min(seconds, last_running_ - running_since_);
  const double timeout = TimeoutOf(lane), interval = ProbeInterval(lane);
  if (seconds >= timeout) {
    census_.LeaveForLauncher(census_.Explain(last_running_, interval));
    throw Failure(Code::kTimeout, describe());
  }
  const auto due = static_cast<size_t>(std::clamp(seconds / settings_.stall_warning, 0.0, 1e18));
  const double next_report = std::min(timeout, static_cast<double>(due + 1) * settings_.stall_warning);
  if (seconds + 2 * interval >= next_report) census_.Prepare(last_running_, interval);
  if (due <= std::exchange(warnings, due) || settings_.quiet) return;
  const std::string names = lane.source() ? lane.source()->ListWaiting() : "";
  const std::string verdict = census_.Explain(last_running_, interval);
  std::fprintf(stderr, "sealring: warning: stalled: %s%s%s%s\n", describe().c_str(), names.c_str(),
               verdict.empty() ? "" : "\n  verdict: ", verdict.c_str());
}

void Watchdog::NoteRunning(double now) {
  if (now - std::exchange(last_running_, now) > kStoppedSeconds) running_since_ = now;
}

void Watchdog::NoteWait(const Lane& lane, double seconds, const std::string& report) {
  NoteRunning(Now());
  Judge(lane, seconds, watches_[lane.id()].wait_warnings, [&] { return report; });
}

bool Watchdog::Inspect(const Lane& lane, double now) {
  if (const CallSource* source = lane.source()) {
    Judge(lane, source->LongestWait(), watches_[lane.id()].wait_warnings,
          [&] { return source->DescribeWaits(std::min(settings_.stall_warning, settings_.timeout)); });
  }
  if (!lane.is_running()) return false;
  Watch& watch = watches_[lane.id()];
  if (watch.activity != lane.activity() || watch.call != lane.calls_begun()) {
    watch.activity = lane.activity();
    watch.call = lane.calls_begun();
    watch.since = now;
    watch.next_probe = now + ProbeInterval(lane) / 4;
    watch.answers.clear();
  }
  if (lane.dissenter() && !watch.dissent_since) watch.dissent_since = watch.next_probe = now;
  if (watch.dissent_since && now > *watch.dissent_since + kExplanationSeconds) {
    throw Failure(Code::kMismatch, RankName(services_.rank) + " called " + CurrentCall(lane) + ", but " +
                                       RankName(*lane.dissenter()) + " made a different call");
  }
  Judge(lane, now - watch.since, watch.call_warnings, [&] { return Report(lane, watch, now); });
  if (now < watch.next_probe) return false;
  watch.next_probe = now + ProbeInterval(lane);
  // Asking the awaited rank finds any mismatch, since ranks in the same call cannot wait on each other in a circle.
  // Everyone is asked only in time for a report.
  const double next_report = std::min(TimeoutOf(lane), (watch.call_warnings + 1) * settings_.stall_warning);
  Probe(lane, now + 2 * ProbeInterval(lane) >= watch.since + next_report);
  return true;
}

void Watchdog::Probe(const Lane& lane, bool everyone) {
  const ControlMessage probe{
      .kind = Kind::kProbe, .lane = lane.id(), .call = lane.calls_begun() - 1, .text = CurrentCall(lane)};
  const auto awaited = lane.AwaitedPeer();
  for (const uint32_t member : lane.membership().members) {
    if (member != services_.rank && (everyone || member == awaited)) control_.Send(member, probe);
  }
}

std::string Watchdog::Report(const Lane& lane, const Watch& watch, double now) const {
  std::vector<uint32_t> late, silent;
  for (const uint32_t member : lane.membership().members) {
    if (member == services_.rank) continue;
    const auto answer = watch.answers.find(member);
    if (answer == watch.answers.end() || now - answer->second.at > 3 * ProbeInterval(lane)) {
      silent.push_back(member);
    } else if (!answer->second.arrived) {
      late.push_back(member);
    }
  }
  std::string report =
      RankName(services_.rank) + " has waited " + Waited(now - watch.since) + " in " + CurrentCall(lane);
  if (!late.empty()) report += "; missing, as the call was not made there: " + ListRanks(late);
  if (!silent.empty()) report += "; missing, and frozen or cut off: " + ListRanks(silent);
  if (!late.empty() || !silent.empty()) return report;
  const auto awaited = lane.AwaitedPeer();
  return report + "; every rank has made the call, but " +
         (awaited ? "nothing arrives from " + RankName(*awaited) : "this rank's frames do not leave") +
         ": a rail may be cut";
}

void Watchdog::AnswerProbe(const Lane& lane, uint32_t from, const ControlMessage& probe, bool leaving) {
  ControlMessage answer{.kind = Kind::kArrived, .lane = lane.id(), .call = probe.call};
  if (const Recipe* recipe = lane.RecipeOf(probe.call))
    answer.text = probe.text.empty() ? recipe->record : recipe->description;
  if (!probe.text.empty() && !answer.text.empty() && probe.text != answer.text && !lane.failure()) {
    std::string sides[] = {RankName(from) + " called " + probe.text,
                           RankName(services_.rank) + " called " + answer.text};
    if (from > services_.rank) std::swap(sides[0], sides[1]);
    throw Failure(Code::kMismatch, sides[0] + ", but " + sides[1]);
  }
  if (probe.call >= lane.calls_begun()) answer.kind = Kind::kNotYet;
  // A call that was under way when this rank left will never end either.
  if ((leaving || lane.is_closed()) && probe.call >= lane.calls_completed()) answer.kind = Kind::kGone;
  if (lane.failure() && lane.failure()->code != Code::kClosed) {
    answer = {Kind::kFailure, lane.failure()->code, lane.id(), lane.calls_before_failure(), lane.failure()->what()};
  }
  control_.Send(from, answer);
}

void Watchdog::Receive(const Lane& lane, uint32_t from, const ControlMessage& message, bool leaving) {
  if (message.kind == Kind::kProbe) return AnswerProbe(lane, from, message, leaving);
  const auto found = watches_.find(lane.id());
  if (found == watches_.end()) return;
  Watch& watch = found->second;
  watch.unanswered_peeks.erase(from);
  if (message.kind == Kind::kArrived && message.call == lane.calls_begun()) watch.peeked = {message.call, message.text};
  if (!lane.is_running() || message.call != lane.calls_begun() - 1) return;
  if (message.kind == Kind::kGone) {
    throw Failure(Code::kPeerLost, RankName(from) + " exited or closed its communicator while " +
                                       RankName(services_.rank) + " waited in " + CurrentCall(lane));
  }
  watch.answers[from] = {Now(), message.kind == Kind::kArrived};
}

std::optional<std::string> Watchdog::Peek(const Lane& lane) {
  if (lane.failure()) throw *lane.failure();
  if (lane.has_calls()) return std::nullopt;
  Watch& watch = watches_[lane.id()];
  if (watch.peeked && watch.peeked->first == lane.calls_begun()) return watch.peeked->second;
  for (const uint32_t member : lane.membership().members) {
    // One question at a time, so that they do not pile up at a rank that is busy.
    if (member == services_.rank || !watch.unanswered_peeks.insert(member).second) continue;
    control_.Send(member, {.kind = Kind::kProbe, .lane = lane.id(), .call = lane.calls_begun()});
  }
  return std::nullopt;
}

}  // namespace sealring
