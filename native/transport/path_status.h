#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "commands/value.h"

namespace sealring {

class Channel;

// How one way to a peer is doing. PathStatus in src/backend/api.ts says what each number means.
struct PathStatus {
  enum class State { kUnused, kUp, kStandby, kDown };

  uint32_t peer;
  size_t rail;
  std::string name;
  State state = State::kUp;
  uint64_t sent_bytes = 0, received_bytes = 0, resent_bytes = 0, reconnections = 0;
  uint64_t unacknowledged_bytes = 0, waiting_bytes = 0;
  double bytes_per_second = 0, busy_seconds = 0, round_trip_seconds = 0;
  std::string trouble{};
  double backed_up_seconds = 0, delivery_bytes_per_second = 0;
  double silent_seconds = INFINITY;  // Since anything last came.
};

// `recent` is passed on as it is.
Value RecordOf(const PathStatus& path, const Value& recent);

// Adds one entry for each of the channel's paths.
void ListPaths(uint32_t peer, const Channel& channel, std::vector<PathStatus>& paths);

}  // namespace sealring
