#pragma once

#include <chrono>
#include <thread>

namespace sealring {

// Decides whether a caller that waits may spin for long, which pays only while no other rank needs its core.
class SpinPolicy {
 public:
  explicit SpinPolicy(bool has_own_core) : has_own_core_(has_own_core) {}

  bool spins_long() const { return has_own_core_ && short_spin_calls_ == 0; }

  void BeginCall() {
    if (short_spin_calls_ > 0) short_spin_calls_--;
  }

  // Other programs can push two ranks onto one core, where long spins keep each other waiting.
  void NoteSharedCore() {
    if (!spins_long()) return;
    // The scheduler is slow to move a thread that only yields, but it wakes one that has slept on an idle core.
    std::this_thread::sleep_for(std::chrono::microseconds(1));
    short_spin_calls_ = kShortSpinCalls;
  }

 private:
  static constexpr int kShortSpinCalls = 64;

  const bool has_own_core_;
  int short_spin_calls_ = 0;
};

}  // namespace sealring
