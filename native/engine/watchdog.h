#pragma once

#include <map>
#include <set>

#include "engine/census.h"
#include "engine/control.h"
#include "engine/lane.h"

namespace sealring {

struct WatchSettings {
  double timeout = 600;
  double stall_warning = 60;
  bool quiet = false;
};

// The one place where waiting turns into a warning and then an error: for a call, a name, a message and `join`.
// When a call stands still, it asks other ranks what they are doing, so as to name a different call,
// a rank that has left, or the ranks that are missing. A call that moves costs it nothing.
class Watchdog {
 public:
  Watchdog(const WatchSettings& settings, Services& services, ControlChannel& control, Census& census)
      : settings_(settings), services_(services), control_(control), census_(census) {}

  // Both throw the Failure that ends the lane. Inspect says whether the lane has stood still for long enough to ask.
  bool Inspect(const Lane& lane, double now);
  void Receive(const Lane& lane, uint32_t from, const ControlMessage& message, bool leaving);

  // Called at every tick. A long gap means that this process was stopped, as by Ctrl-Z, and all waits begin anew.
  void NoteRunning(double now);

  // For a wait with no call under way, which only JavaScript can time. It may warn, or throw.
  void NoteWait(const Lane& lane, double seconds, const std::string& report);

  // Asks every member about the call that this rank would make next. Gives its record, once an answer has come.
  std::optional<std::string> Peek(const Lane& lane);
  void Forget(const Lane& lane) { watches_.erase(lane.id()); }

  // The seconds between questions to a rank that is waited for.
  double ProbeInterval() const { return std::min({1.0, settings_.timeout / 4, settings_.stall_warning / 4}); }
  double ProbeInterval(const Lane& lane) const { return std::min(ProbeInterval(), TimeoutOf(lane) / 4); }
  // Gives a lane a time-out of its own. With 0 it has the world's again.
  void SetTimeout(const Lane& lane, double seconds) { watches_[lane.id()].timeout = seconds; }
  // Warns once for each `stall_warning` in `seconds`, and throws at the timeout.
  void Judge(const Lane& lane, double seconds, size_t& warnings, const std::function<std::string()>& describe) const;

 private:
  struct Answer {
    double at;
    bool arrived;
  };
  struct Watch {
    uint64_t activity = UINT64_MAX, call = 0;
    double timeout = 0, since = 0, next_probe = 0;
    size_t call_warnings = 0, wait_warnings = 0;
    std::optional<double> dissent_since;
    std::map<uint32_t, Answer> answers;
    std::set<uint32_t> unanswered_peeks;
    std::optional<std::pair<uint64_t, std::string>> peeked;
  };

  double TimeoutOf(const Lane& lane) const;
  void Probe(const Lane& lane, bool everyone);
  void AnswerProbe(const Lane& lane, uint32_t from, const ControlMessage& probe, bool leaving);
  std::string Report(const Lane& lane, const Watch& watch, double now) const;

  const WatchSettings settings_;
  Services& services_;
  ControlChannel& control_;
  Census& census_;
  std::map<uint64_t, Watch> watches_;
  double last_running_ = 0, running_since_ = 0;
};

}  // namespace sealring
