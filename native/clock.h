#pragma once

#include <chrono>

namespace sealring {

// Seconds on the monotonic clock, the one behind process.hrtime().
inline double Now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

}  // namespace sealring
