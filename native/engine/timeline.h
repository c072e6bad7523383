// Brings every rank's events to rank 0's file while the job runs, so that a job which fails or is killed has lost only
// its last moments. They travel as control messages. Each acknowledgement carries rank 0's clock.
#pragma once

#include <cmath>
#include <deque>

#include "engine/control.h"
#include "engine/lane.h"
#include "timeline/event_text.h"
#include "timeline/trace_file.h"

namespace sealring {

class Timeline {
 public:
  // Only rank 0 opens `path`, and it must have done so before the others begin.
  Timeline(Services& services, ControlChannel& control, const std::string& path, std::string title);

  void Tick(double now, std::span<Lane* const> busy);
  void Receive(uint32_t from, const ControlMessage& message);
  // Sends what there is now. Gives a count of what has yet to reach rank 0, which at first includes the clock readings.
  size_t Flush();

 private:
  void NoteLongCalls(std::span<Lane* const> busy);
  void Send(std::string events);
  void ReadClock(const ControlMessage& acknowledgement);

  Services& services_;
  ControlChannel& control_;
  const std::string title_;
  EventText text_;
  std::optional<TraceFile> file_;
  std::deque<Trace::Event> unsent_;
  size_t unacknowledged_ = 0, readings_left_;
  // The timeline's clock is this host's plus `shift_`. The first readings have narrowed that to a range.
  double shift_ = -Now(), least_shift_ = -INFINITY, most_shift_ = INFINITY;
  double next_flush_ = 0;
  std::map<uint64_t, uint64_t> long_calls_;  // By lane, the number of the last one.
  bool has_title_ = false, has_told_of_end_ = false;
};

}  // namespace sealring
