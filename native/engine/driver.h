#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "engine/alarm.h"
#include "engine/engine.h"
#include "engine/spin_policy.h"

namespace sealring {

// Turns an engine: on the caller's thread while that waits anyway, and else on a progress thread.
// All methods are for one thread, the caller's.
class Driver {
 public:
  // The caller's hold on the engine.
  class Access {
   public:
    explicit Access(Driver& driver);
    ~Access();
    Engine* operator->() const { return &driver_.engine_; }
    Engine& operator*() const { return driver_.engine_; }

   private:
    Driver& driver_;
  };

  // `on_finished` is called from either thread when TakeFinished() has something new.
  Driver(const EngineSettings& settings, std::span<const uint8_t> job_key, bool has_own_core,
         std::function<void()> on_finished);
  ~Driver();

  // Returns when the call has ended. Calls queued before it run first.
  void Run(Call& call);
  // Works on the call for at most `patience` seconds, which spares a short one two thread wake-ups.
  // If it is not done by then, it comes out of TakeFinished() later.
  // A negative `patience` does not even wake the progress thread, which finds the call at its next idle tick.
  bool Start(Call& call, double patience);
  std::vector<Call*> TakeFinished();

 private:
  void Progress();
  void Admit();
  bool FinishWithoutClock(const Call& call);
  bool Turn(double now);
  void Publish();
  void Wake();

  Engine engine_;
  SpinPolicy spin_;
  const std::function<void()> on_finished_;
  std::mutex engine_mutex_;
  std::atomic<bool> caller_wants_engine_ = false;
  int turns_without_clock_ = 0;

  std::mutex queue_mutex_;
  std::condition_variable wake_;  // For the progress thread while it has no calls,
  Alarm alarm_;                   // and while it has.
  std::vector<Call*> submitted_, finished_;
  std::atomic<bool> has_submitted_ = false;
  bool woken_ = false, stopping_ = false;

  std::thread thread_;
};

}  // namespace sealring
