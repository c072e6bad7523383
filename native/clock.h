#pragma once

#include <time.h>

#include <chrono>

namespace sealring {

// Seconds on the monotonic clock, the one behind process.hrtime().
inline double Now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// The same clock as of the kernel's last tick, so up to 10 ms behind. It costs a few nanoseconds to read.
inline double CoarseNow() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
  return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

}  // namespace sealring
