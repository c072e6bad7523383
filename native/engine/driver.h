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

// Turns an engine: on a caller's thread while that waits anyway, and else on a progress thread.
//
// Any thread may call it. One at a time holds the engine, and works on the calls of all. A thread that waits gives the
// engine up as soon as another wants it, and sleeps until its own call has ended. So no call waits for another's end.
class Driver {
 public:
  // A thread's hold on the engine. It throws once the driver has stopped.
  class Access {
   public:
    explicit Access(Driver& driver);
    Access(const Access&) = delete;
    ~Access() { driver_.LetGo(true); }
    Engine* operator->() const { return &*driver_.engine_; }
    Engine& operator*() const { return *driver_.engine_; }

   private:
    Driver& driver_;
  };

  // `on_finished` is called from any thread, with no lock held, when TakeFinished() has something new.
  Driver(const EngineSettings& settings, std::span<const uint8_t> job_key, bool has_own_core,
         std::function<void()> on_finished);
  ~Driver();

  // Ends the thread and the engine, with its rails and keys. Pending and later calls fail with `reason`.
  void Stop(const Failure& reason = {Code::kClosed, "this communicator is closed"});

  // Returns when the call has ended. Calls queued before it run first.
  void Run(Call& call);

  // Works on the call for at most `patience` seconds, which spares a short one two thread wake-ups.
  // If it is not done by then, it comes out of TakeFinished() later.
  // A negative `patience` does not even wake the progress thread, which finds the call at its next idle tick.
  bool Start(const std::shared_ptr<Call>& call, double patience);
  std::vector<std::shared_ptr<Call>> TakeFinished();

  // Begins a call whose end is found by Wait() or HasEnded(). One that `is_short` gets a single turn on this thread,
  // and the progress thread is not woken for it.
  void Begin(const std::shared_ptr<Call>& call, bool is_short);
  // Turns the engine until a begun call has ended, or for at most `seconds`. True if it has ended.
  bool Wait(const Call& call, double seconds);
  // The same, but it leaves the work to other threads.
  bool Sleep(const Call& call, double seconds);
  static bool HasEnded(const Call& call) { return __atomic_load_n(&call.published, __ATOMIC_ACQUIRE); }
  // Publishes the end of a call that never went to the engine.
  void End(Call& call);
  // Sleeps until the count of published calls differs from `seen`, which it then updates. False after `seconds`.
  bool AwaitAny(uint64_t& seen, double seconds);

 private:
  void Hold();
  bool TryToHold();
  void LetGo(bool wakes_for_calls);
  void NoteIdle();
  bool is_wanted() const { return wanting_.load(std::memory_order_relaxed) > 0; }
  void Queue(const std::shared_ptr<Call>& call);
  void Admit();
  bool FinishWithoutClock(const Call& call);
  bool Work(const Call& call, double seconds, double yield_seconds);
  bool Turn(double now);
  void Publish();
  void Wake();
  template <class Predicate>
  bool SleepUntil(std::unique_lock<std::mutex>& lock, double seconds, Predicate holds);
  void Progress();
  bool Drive();

  const std::function<void()> on_finished_;
  std::atomic<int> wanting_ = 0;  // The threads that wait for `engine_mutex_`.

  std::mutex engine_mutex_;
  std::optional<Engine> engine_;
  SpinPolicy spin_;
  int turns_without_clock_ = 0;
  bool has_news_ = false;  // Whether `on_finished_` is due, as soon as the engine is let go.

  std::mutex queue_mutex_;
  std::condition_variable wake_;  // For the progress thread while it has no calls,
  Alarm alarm_;                   // and for whichever thread holds the engine.
  std::condition_variable ended_;
  std::vector<Call*> submitted_;
  std::vector<std::shared_ptr<Call>> finished_;
  uint64_t published_ = 0;
  std::atomic<bool> has_submitted_ = false;
  bool woken_ = false;
  std::atomic<bool> is_thread_due_ = false;  // A call has been left to it since the engine was last idle.
  std::optional<Failure> stopped_;

  std::once_flag stopping_;
  std::thread thread_;
};

}  // namespace sealring
