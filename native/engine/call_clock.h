#pragma once

#include <cstdint>

#include "clock.h"

namespace sealring {

// Counts transfers and messages, and the time in which at least one is under way. A call that is shorter than a step
// of the coarse clock counts as nothing or as a whole step, which comes right on average.
class CallClock {
 public:
  void Begin() {
    if (begun_++ == ended_) entered_at_ = CoarseNow();
  }
  // For a caller that has read the coarse clock already.
  void Begin(double now) {
    if (begun_++ == ended_) entered_at_ = now;
  }
  void End() {
    if (++ended_ == begun_) seconds_ += CoarseNow() - entered_at_;
  }

  uint64_t begun() const { return begun_; }
  uint64_t ended() const { return ended_; }
  double SecondsInCalls(double coarse_now) const { return seconds_ + (begun_ > ended_ ? coarse_now - entered_at_ : 0); }

 private:
  uint64_t begun_ = 0, ended_ = 0;
  double entered_at_ = 0, seconds_ = 0;
};

}  // namespace sealring
