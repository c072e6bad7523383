// What this rank can tell of itself. RankReport in src/backend/core/reports.ts describes the record.
#pragma once

#include <deque>
#include <map>

#include "commands/value.h"
#include "engine/lane.h"

namespace sealring {

class Vitals {
 public:
  Vitals(Services& services, const std::map<uint64_t, Lane>& lanes) : services_(services), lanes_(lanes) { Restart(); }

  // Forgets the past, as when set-up has ended.
  void Restart();
  // Keeps the counters of the last few seconds, so that a report can say what has happened lately.
  void Tick();
  void NoteLeaving() { is_leaving_ = true; }
  void NoteFailure(const Failure& failure) { failure_ = failure.what(); }

  // A brief report leaves out the paths that are sound and have carried nothing lately.
  Value Report(bool is_brief) const;
  // One line, for after a failure. It is empty if there were none.
  std::string LastCalls() const;

 private:
  struct PathMark {
    uint64_t sent_bytes = 0, received_bytes = 0;
    double backed_up_seconds = 0, busy_seconds = 0;
  };
  struct Mark {
    double at, seconds_in_calls;
    uint64_t calls_ended;
    std::map<std::pair<uint32_t, std::string>, PathMark> paths{};  // By peer and name.
  };

  Mark TakeMark(double now) const;
  // The lanes that have run calls or could, the latest first.
  std::vector<const Lane*> LatestLanes(size_t most) const;
  Value Waits(double now) const;
  Value Paths(bool is_brief) const;

  Services& services_;
  const std::map<uint64_t, Lane>& lanes_;
  Mark first_{};
  std::deque<Mark> marks_;
  uint64_t calls_ended_ = 0;
  double last_end_at_ = 0;
  bool is_leaving_ = false;
  std::string failure_;
};

}  // namespace sealring
