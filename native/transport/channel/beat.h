#pragma once

#include <algorithm>

namespace sealring {

// The longest that an open strand goes without a report.
inline double BeatSeconds(double heartbeat_timeout) { return std::min(0.5, heartbeat_timeout / 8); }

}  // namespace sealring
