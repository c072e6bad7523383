// One rank's events in Chrome's trace format: a process for the rank, and a thread for each track.
#pragma once

#include <map>

#include "trace.h"
#include "transport/rail_set.h"

namespace sealring {

class EventText {
 public:
  EventText(uint32_t rank, const RailSet& rails) : rank_(std::to_string(rank)), rails_(rails) {}

  // Each gives whole events, each after a comma. `shift` turns this host's clock into the timeline's.
  std::string Title(const std::string& title) const;
  std::string Of(const Trace::Event& event, double shift);

 private:
  std::string Begin(const char* phase, const std::string& quoted_name, size_t track) const;
  std::pair<std::string, std::string> TrackAndLabel(const Trace::Event& event);

  const std::string rank_;
  const RailSet& rails_;
  std::map<uint64_t, size_t> queues_;
  std::map<std::string, size_t> tracks_;
  uint64_t negotiations_ = 0;
};

}  // namespace sealring
