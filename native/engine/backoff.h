#pragma once

#include <poll.h>
#include <sched.h>

#include <algorithm>

#include "clock.h"
#include "engine/alarm.h"
#include "engine/engine.h"

namespace sealring {

// Waits by spinning, then yielding, then sleeping for ever longer: ranks often outnumber cores. A socket that is
// ready ends a sleep at once.
class Backoff {
 public:
  enum class Waiter {
    kCaller,
    kCallerWithOwnCore,  // No other rank needs its core, so it spins for longer.
    kProgressThread,     // Each of its wake-ups interrupts computation, so it sleeps for longer.
  };

  // `alarm` ends a sleep, when another thread has a call for the engine or wants to hold it.
  Backoff(Engine& engine, Alarm& alarm, Waiter waiter, double yield_seconds)
      : engine_(engine),
        alarm_(alarm),
        waiter_(waiter),
        spin_seconds_(waiter == Waiter::kCallerWithOwnCore ? kLongSpinSeconds : kSpinSeconds),
        yield_seconds_(yield_seconds) {}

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
    Sleep(std::max(idle / 16, kShortestSleepSeconds));
  }

 private:
  static constexpr double kSpinSeconds = 2e-6, kLongSpinSeconds = 40e-6;
  static constexpr double kShortestSleepSeconds = 50e-6, kLongestSleepSeconds = 1e-3, kLongestThreadSleepSeconds = 5e-3;
  static constexpr double kShortestGateSleepSeconds = 1e-3, kLongestGateSleepSeconds = 10e-3;
  static constexpr double kVainYieldSeconds = 10e-6;
  // A yield that takes this long has let another thread do real work.
  static constexpr double kLongYieldSeconds = 100e-6;

  void Sleep(double seconds) {
    RailSet& rails = engine_.services().rails;
    if (waiter_ != Waiter::kProgressThread) {
      seconds = std::min(seconds, kLongestSleepSeconds);
    } else if (engine_.awaits_only_gates()) {
      return SleepAtGates(seconds);
    } else if (seconds > kLongestThreadSleepSeconds || engine_.awaits_only_sockets()) {
      seconds = kLongestThreadSleepSeconds;
    }
    alarm_.SleepUnlessRung([&](int alarm) { rails.Wait(seconds, alarm); });
  }

  // Sockets do not end this sleep: a peer that is ahead would keep waking this thread, for frames that can wait.
  void SleepAtGates(double seconds) {
    const auto milliseconds = 1e3 * std::clamp(seconds, kShortestGateSleepSeconds, kLongestGateSleepSeconds);
    alarm_.SleepUnlessRung([&](int alarm) {
      pollfd ring{alarm, POLLIN, 0};
      poll(&ring, 1, static_cast<int>(milliseconds));
    });
  }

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

  Engine& engine_;
  Alarm& alarm_;
  const Waiter waiter_;
  const double spin_seconds_, yield_seconds_;
  double now_ = Now(), last_move_ = now_, yielded_in_vain_ = 0;
  bool shares_core_ = false, gave_way_ = false;
};

}  // namespace sealring
