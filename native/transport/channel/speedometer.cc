#include "transport/channel/speedometer.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sealring {
namespace {

// A receiver may delay its acknowledgement of the last two packets, so they say nothing about the link.
constexpr size_t kTailBytes = 18 << 10;
// A shorter stretch would mistake a token bucket's burst, or the gap between two packets, for the speed.
constexpr double kBatchSeconds = 10e-3;
// Older measurements fade with this time constant, but a single new one never replaces them wholly.
constexpr double kMemorySeconds = 0.1, kLeastMemory = 0.1;
// A queue that was found empty after longer than this may have emptied at any time.
constexpr double kPromptSeconds = 2e-3;
constexpr double kLeastRate = 1e3;

}  // namespace

void Speedometer::NoteWritten(double now, size_t bytes, double round_trip_seconds) {
  if (!is_running()) {
    if (bytes <= kTailBytes) return;
    since_ = now + round_trip_seconds;
    awaited_ = bytes;
  }
  undelivered_ += bytes;
}

void Speedometer::Sample(double now, size_t undelivered, bool is_held) {
  if (now <= since_) return;
  const double delivered = static_cast<double>(undelivered_ - std::min(undelivered, undelivered_));
  double seconds = now - std::exchange(since_, now);
  // A strand that ran dry at some point was at least this fast, and perhaps much faster.
  const bool ran_dry = delivered + kTailBytes >= awaited_;
  if (ran_dry && rate_ > 0) seconds = std::min(seconds, delivered / rate_);
  if (!is_held && (!ran_dry || rate_ > 0 || seconds < kPromptSeconds)) {
    batch_.bytes += delivered;
    batch_.seconds += seconds;
  }
  awaited_ = undelivered_ = undelivered > kTailBytes ? undelivered : 0;
  if (batch_.seconds >= kBatchSeconds || (!is_running() && batch_.bytes > 0)) Publish(now);
}

void Speedometer::Publish(double now) {
  // `exp` itself would need glibc 2.29, which is newer than the prebuilt core may ask for.
  const double faded = 1 + std::expm1((std::exchange(measured_at_, now) - now) / kMemorySeconds);
  const double memory = std::max(kLeastMemory, faded);
  history_ = {memory * history_.bytes + batch_.bytes, memory * history_.seconds + batch_.seconds};
  batch_ = {};
  rate_ = std::max(kLeastRate, history_.bytes / history_.seconds);
}

}  // namespace sealring
