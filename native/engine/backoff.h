#pragma once

#include <sched.h>

#include <algorithm>

#include "clock.h"
#include "transport/rail_set.h"

namespace sealring {

// Waits by spinning, then yielding, then sleeping for ever longer: ranks often outnumber cores. Bytes
// that arrive on a socket end a sleep at once.
class Backoff {
 public:
  // With `has_own_core`, no other rank needs this core, so it spins for longer.
  Backoff(RailSet& rails, double yield_seconds, bool has_own_core = false)
      : rails_(rails), spin_seconds_(has_own_core ? kLongSpinSeconds : kSpinSeconds), yield_seconds_(yield_seconds) {}

  double now() const { return now_; }
  // Whether a yield let another thread run.
  bool gave_way() const { return gave_way_; }

  void Pace(bool moved, bool may_spin = true) {
    now_ = Now();
    if (moved) {
      last_move_ = now_;
      yielded_in_vain_ = 0;
      return;
    }
    const double idle = now_ - last_move_;
    if (may_spin && idle < spin_seconds_) return;
    // The scheduler may pass over a yield although another rank waits for this core. It cannot pass over a sleep.
    const bool hogs_core = shares_core_ && yielded_in_vain_ > kVainYieldSeconds;
    if (may_spin && idle < yield_seconds_ && !hogs_core) return Yield();
    yielded_in_vain_ = 0;
    rails_.Wait(std::clamp(idle / 16, 50e-6, 1e-3));
  }

 private:
  static constexpr double kSpinSeconds = 2e-6, kLongSpinSeconds = 40e-6;
  static constexpr double kVainYieldSeconds = 10e-6;
  // A yield that takes this long has let another thread do real work.
  static constexpr double kLongYieldSeconds = 100e-6;

  void Yield() {
    sched_yield();
    const double took = Now() - now_;
    gave_way_ |= took > kSpinSeconds;
    if (took > kLongYieldSeconds) {
      shares_core_ = true;
    } else {
      yielded_in_vain_ += took;
    }
  }

  RailSet& rails_;
  const double spin_seconds_, yield_seconds_;
  double now_ = Now(), last_move_ = now_, yielded_in_vain_ = 0;
  bool shares_core_ = false, gave_way_ = false;
};

}  // namespace sealring
