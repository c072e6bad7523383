#pragma once

#include <sys/eventfd.h>

#include <atomic>

#include "descriptor.h"

namespace sealring {

// Lets one thread end another's wait for sockets. Ringing enters the kernel only if the other is asleep.
class Alarm {
 public:
  void Ring() {
    if (state_.exchange(State::kRung) == State::kAsleep) eventfd_write(descriptor_.get(), 1);
  }

  // Calls `sleep(descriptor)`, unless the alarm has rung since the last time. The descriptor is -1 if the process had
  // none to spare, so a sleep needs a time limit too.
  template <class Sleep>
  void SleepUnlessRung(Sleep sleep) {
    if (state_.exchange(State::kAsleep) != State::kRung) sleep(descriptor_.get());
    state_.exchange(State::kAwake);
    // Read even if nothing rang now: the write of an earlier ring may have come after the last read.
    eventfd_t rings;
    eventfd_read(descriptor_.get(), &rings);
  }

 private:
  enum class State { kAwake, kAsleep, kRung };

  const Descriptor descriptor_{eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
  std::atomic<State> state_ = State::kAwake;
};

}  // namespace sealring
