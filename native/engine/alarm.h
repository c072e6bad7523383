#pragma once

#include <sys/eventfd.h>
#include <unistd.h>

#include <atomic>

namespace sealring {

// Lets one thread end another's wait for sockets. Ringing enters the kernel only if the other is asleep.
class Alarm {
 public:
  Alarm() = default;
  Alarm(const Alarm&) = delete;
  ~Alarm() { close(descriptor_); }

  void Ring() {
    if (state_.exchange(State::kRung) == State::kAsleep) eventfd_write(descriptor_, 1);
  }

  // Calls `sleep(descriptor)`, unless the alarm has rung since the last time. The descriptor is -1 if the process had
  // none to spare, so a sleep needs a time limit too.
  template <class Sleep>
  void SleepUnlessRung(Sleep sleep) {
    if (state_.exchange(State::kAsleep) != State::kRung) sleep(descriptor_);
    state_.exchange(State::kAwake);
    eventfd_t rings;
    eventfd_read(descriptor_, &rings);
  }

 private:
  enum class State { kAwake, kAsleep, kRung };

  const int descriptor_ = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
  std::atomic<State> state_ = State::kAwake;
};

}  // namespace sealring
