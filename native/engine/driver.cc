#include "engine/driver.h"

#include <sys/prctl.h>

#include <cmath>

#include "engine/backoff.h"
#include "thread.h"

namespace sealring {
namespace {

using Waiter = Backoff::Waiter;

// An idle rank wakes this often to answer its peers and to send heartbeats.
constexpr auto kIdleTick = std::chrono::milliseconds(20);

// A blocked caller has nothing better to do; the progress thread shares its core with computation.
constexpr double kCallerYieldSeconds = 5e-3;
constexpr double kThreadYieldSeconds = 150e-6;

constexpr int kMostTurnsWithoutClock = 256;
// No tick is due at this time.
constexpr double kUnknownTime = -1;
// A longer limit would overflow the clock, and counts as none.
constexpr double kLongestLimitSeconds = 1e9;

}  // namespace

Driver::Access::Access(Driver& driver) : driver_(driver) {
  driver.Hold();
  if (driver.engine_) return;
  driver.engine_mutex_.unlock();
  throw *driver.stopped_;
}

Driver::Driver(const EngineSettings& settings, std::span<const uint8_t> job_key, bool has_own_core,
               std::function<void()> on_finished)
    : on_finished_(std::move(on_finished)),
      engine_(std::in_place, settings, job_key),
      spin_(has_own_core),
      thread_(StartThread("sealring", [this] { Progress(); })) {}

Driver::~Driver() { Stop(); }

void Driver::Stop(const Failure& reason) {
  std::call_once(stopping_, [&] {
    {
      const std::lock_guard lock(queue_mutex_);
      stopped_ = reason;
    }
    wanting_++;
    Wake();
    thread_.join();
    wanting_--;
    Hold();
    const std::lock_guard hold(engine_mutex_, std::adopt_lock);
    engine_->Halt(reason);
    Publish();
    has_news_ = false;
    engine_.reset();
  });
}

// Queued calls go in first, so that they keep their order, and so that none outlives a lane that is closed next.
void Driver::Hold() {
  if (!engine_mutex_.try_lock()) {
    wanting_++;
    alarm_.Ring();
    engine_mutex_.lock();
    wanting_--;
  }
  Admit();
}

bool Driver::TryToHold() {
  if (!engine_mutex_.try_lock()) return false;
  if (engine_) return true;
  engine_mutex_.unlock();
  return false;
}

// Short messages that were only begun do not wake the progress thread. Programs post many receives and then wait for
// each in turn, and would have to take the engine back from that thread every time.
void Driver::LetGo(bool wakes_for_calls) {
  if (engine_) Publish();
  const bool is_busy = engine_ && engine_->is_busy(), has_news = std::exchange(has_news_, false);
  const bool is_urgent = is_busy && (engine_->has_outgoing_messages() || (wakes_for_calls && engine_->has_calls()));
  if (!is_busy) NoteIdle();
  engine_mutex_.unlock();
  if (has_news) on_finished_();
  // The progress thread may have been woken, and have found the engine taken.
  if (is_urgent || (is_thread_due_ && is_busy) || ((is_thread_due_ || wakes_for_calls) && has_submitted_)) Wake();
}

void Driver::NoteIdle() {
  if (!is_thread_due_) return;
  const std::lock_guard lock(queue_mutex_);
  if (submitted_.empty()) is_thread_due_ = false;
}

void Driver::Run(Call& call) {
  {
    const Access access(*this);
    engine_->Enqueue(call);
    spin_.BeginCall();
    if (FinishWithoutClock(call) || Work(call, INFINITY, kCallerYieldSeconds)) return;
    call.detached = true;
    is_thread_due_ = true;
  }
  Sleep(call, INFINITY);
}

// Reading the clock takes longer than a turn. Turns are counted across calls, so a run of short ones still ticks.
bool Driver::FinishWithoutClock(const Call& call) {
  if (!spin_.spins_long() || (call.recipe && call.recipe->slices > 1)) return false;
  while (turns_without_clock_++ < kMostTurnsWithoutClock) {
    Turn(kUnknownTime);
    if (call.done) return true;
  }
  turns_without_clock_ = 0;
  return false;
}

// True if the call has ended. It returns sooner if another thread wants the engine.
bool Driver::Work(const Call& call, double seconds, double yield_seconds) {
  Backoff backoff(*engine_, alarm_, spin_.spins_long() ? Waiter::kCallerWithOwnCore : Waiter::kCaller, yield_seconds);
  const double deadline = backoff.now() + seconds;
  for (;;) {
    const bool moved = Turn(backoff.now());
    if (call.done || backoff.now() >= deadline || is_wanted()) break;
    if (std::exchange(has_news_, false)) {
      engine_mutex_.unlock();
      on_finished_();
      Hold();
      // If the driver has stopped meanwhile, that has ended the call.
      if (call.done) break;
    }
    backoff.Pace(moved);
  }
  if (backoff.gave_way()) spin_.NoteSharedCore();
  return call.done;
}

bool Driver::Start(const std::shared_ptr<Call>& call, double patience) {
  call->collected = true;
  if (patience <= 0) {
    Queue(call);
    if (patience == 0) Wake();
    return false;
  }
  const Access access(*this);
  spin_.BeginCall();
  engine_->Enqueue(*call);
  if (Work(*call, patience, patience)) return true;
  call->detached = true;
  call->self = call;
  is_thread_due_ = true;
  return false;
}

std::vector<std::shared_ptr<Call>> Driver::TakeFinished() {
  const std::lock_guard lock(queue_mutex_);
  return std::exchange(finished_, {});
}

void Driver::Begin(const std::shared_ptr<Call>& call, bool is_short) {
  Queue(call);
  if (!is_short || !TryToHold()) return Wake();
  Turn(kUnknownTime);
  LetGo(false);
}

bool Driver::Wait(const Call& call, double seconds) {
  if (HasEnded(call)) return true;
  if (seconds <= 0) {
    if (TryToHold()) {
      Turn(Now());
      LetGo(false);
    }
    return HasEnded(call);
  }
  const double deadline = Now() + seconds;
  Hold();
  if (!call.done) {
    spin_.BeginCall();
    if (!Work(call, seconds, kCallerYieldSeconds)) is_thread_due_ = true;
  }
  LetGo(true);
  return HasEnded(call) || Sleep(call, deadline - Now());
}

template <class Predicate>
bool Driver::SleepUntil(std::unique_lock<std::mutex>& lock, double seconds, Predicate holds) {
  if (seconds <= 0) return holds();
  return ended_.wait_for(lock, std::chrono::duration<double>(std::min(seconds, kLongestLimitSeconds)), holds);
}

bool Driver::Sleep(const Call& call, double seconds) {
  std::unique_lock lock(queue_mutex_);
  return SleepUntil(lock, seconds, [&] { return HasEnded(call); });
}

bool Driver::AwaitAny(uint64_t& seen, double seconds) {
  std::unique_lock lock(queue_mutex_);
  const bool has_changed = SleepUntil(lock, seconds, [&] { return published_ != seen; });
  seen = published_;
  return has_changed;
}

void Driver::End(Call& call) {
  const std::lock_guard lock(queue_mutex_);
  __atomic_store_n(&call.published, true, __ATOMIC_RELEASE);
  published_++;
  ended_.notify_all();
}

void Driver::Queue(const std::shared_ptr<Call>& call) {
  const std::lock_guard lock(queue_mutex_);
  if (stopped_) throw *stopped_;
  submitted_.push_back(call.get());
  call->detached = true;
  call->self = call;
  has_submitted_ = true;
}

void Driver::Admit() {
  if (!has_submitted_) return;
  const std::lock_guard lock(queue_mutex_);
  for (Call* call : submitted_) engine_->Enqueue(*call);
  submitted_.clear();
  has_submitted_ = false;
}

bool Driver::Turn(double now) {
  Admit();
  const bool moved = engine_->Turn(now);
  Publish();
  return moved;
}

void Driver::Publish() {
  std::vector<Call*>& ended = engine_->services().finished;
  if (ended.empty()) return;
  {
    const std::lock_guard lock(queue_mutex_);
    for (Call* call : ended) {
      const std::shared_ptr<Call> kept = std::move(call->self);
      has_news_ |= call->collected && finished_.empty();
      if (call->collected) finished_.push_back(kept);
      // A blocked caller may free its call from here on.
      __atomic_store_n(&call->published, true, __ATOMIC_RELEASE);
    }
    published_ += ended.size();
  }
  ended.clear();
  ended_.notify_all();
}

void Driver::Wake() {
  {
    const std::lock_guard lock(queue_mutex_);
    woken_ = true;
    is_thread_due_ = true;
  }
  wake_.notify_one();
  alarm_.Ring();
}

void Driver::Progress() {
  prctl(PR_SET_TIMERSLACK, 10'000);
  for (;;) {
    {
      std::unique_lock lock(queue_mutex_);
      wake_.wait_for(lock, kIdleTick, [&] { return woken_ || stopped_; });
      if (stopped_) return;
      woken_ = false;
    }
    while (Drive()) {
    }
  }
}

// Works until the engine is idle or wanted. True if it let go only to tell of finished calls.
bool Driver::Drive() {
  // If a caller has the engine, it wakes this thread again on letting go.
  std::unique_lock hold(engine_mutex_, std::try_to_lock);
  if (!hold) return false;
  try {
    Backoff backoff(*engine_, alarm_, Waiter::kProgressThread, kThreadYieldSeconds);
    if (!has_submitted_ && !engine_->is_busy()) engine_->Tick(backoff.now());
    while (!is_wanted()) {
      const bool moved = Turn(backoff.now());
      if (!engine_->is_busy() || has_news_) break;
      // Behind a closed gate there is nothing to be quick for.
      backoff.Pace(moved, engine_->is_running());
    }
  } catch (const std::exception& error) {
    engine_->Fail(nullptr, {Code::kConfig, error.what()});
    Publish();
  }
  const bool has_news = std::exchange(has_news_, false), is_busy = engine_->is_busy();
  if (!is_busy) NoteIdle();
  hold.unlock();
  if (has_news) on_finished_();
  return has_news && is_busy;
}

}  // namespace sealring
