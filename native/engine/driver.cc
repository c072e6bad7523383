#include "engine/driver.h"

#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>

#include "engine/backoff.h"

namespace sealring {
namespace {

// An idle rank wakes this often to answer its peers and to send heartbeats.
constexpr auto kIdleTick = std::chrono::milliseconds(20);

// A blocked caller has nothing better to do; the progress thread shares its core with computation.
constexpr double kCallerYieldSeconds = 5e-3;
constexpr double kThreadYieldSeconds = 150e-6;

constexpr int kMostTurnsWithoutClock = 256;
// No tick is due at this time.
constexpr double kUnknownTime = -1;

}  // namespace

Driver::Access::Access(Driver& driver) : driver_(driver) {
  if (driver.engine_mutex_.try_lock()) return;
  driver.caller_wants_engine_ = true;
  driver.alarm_.Ring();
  driver.engine_mutex_.lock();
  driver.caller_wants_engine_ = false;
}

Driver::Access::~Access() {
  driver_.Publish();
  const bool work_is_left = driver_.engine_.is_busy() || driver_.has_submitted_;
  driver_.engine_mutex_.unlock();
  if (work_is_left) driver_.Wake();
}

Driver::Driver(const EngineSettings& settings, std::span<const uint8_t> job_key, bool has_own_core,
               std::function<void()> on_finished)
    : engine_(settings, job_key),
      spin_(has_own_core),
      on_finished_(std::move(on_finished)),
      thread_([this] { Progress(); }) {}

Driver::~Driver() {
  caller_wants_engine_ = true;
  {
    const std::lock_guard lock(queue_mutex_);
    stopping_ = true;
  }
  Wake();
  thread_.join();
}

void Driver::Run(Call& call) {
  const Access access(*this);
  Admit();
  engine_.Enqueue(call);
  spin_.BeginCall();
  if (FinishWithoutClock(call)) return;
  Backoff backoff(engine_, kCallerYieldSeconds, spin_.spins_long());
  for (bool moved = Turn(backoff.now()); !call.done; moved = Turn(backoff.now())) backoff.Pace(moved);
  if (backoff.gave_way()) spin_.NoteSharedCore();
}

// Reading the clock takes longer than a turn. Turns are counted across calls, so a run of short ones still ticks.
bool Driver::FinishWithoutClock(const Call& call) {
  if (!spin_.spins_long() || call.recipe->slices > 1) return false;
  while (turns_without_clock_++ < kMostTurnsWithoutClock) {
    Turn(kUnknownTime);
    if (call.done) return true;
  }
  turns_without_clock_ = 0;
  return false;
}

bool Driver::Start(Call& call, double patience) {
  if (patience > 0) {
    const Access access(*this);
    spin_.BeginCall();
    Backoff backoff(engine_, patience, spin_.spins_long());
    const double deadline = backoff.now() + patience;
    Admit();
    engine_.Enqueue(call);
    for (bool moved = Turn(backoff.now()); !call.done && backoff.now() < deadline; moved = Turn(backoff.now())) {
      backoff.Pace(moved);
    }
    if (backoff.gave_way()) spin_.NoteSharedCore();
    call.detached = !call.done;
    return call.done;
  }
  call.detached = true;
  {
    const std::lock_guard lock(queue_mutex_);
    submitted_.push_back(&call);
    has_submitted_ = true;
  }
  if (patience == 0) Wake();
  return false;
}

std::vector<Call*> Driver::TakeFinished() {
  const std::lock_guard lock(queue_mutex_);
  return std::exchange(finished_, {});
}

void Driver::Admit() {
  if (!has_submitted_) return;
  const std::lock_guard lock(queue_mutex_);
  for (Call* call : submitted_) engine_.Enqueue(*call);
  submitted_.clear();
  has_submitted_ = false;
}

bool Driver::Turn(double now) {
  const bool moved = engine_.Turn(now);
  Publish();
  return moved;
}

void Driver::Publish() {
  std::vector<Call*>& ended = engine_.services().finished;
  if (ended.empty()) return;
  std::unique_lock lock(queue_mutex_);
  const bool announced = !finished_.empty();
  finished_.insert(finished_.end(), ended.begin(), ended.end());
  ended.clear();
  lock.unlock();
  if (!announced) on_finished_();
}

void Driver::Wake() {
  {
    const std::lock_guard lock(queue_mutex_);
    woken_ = true;
  }
  wake_.notify_one();
  alarm_.Ring();
}

void Driver::Progress() {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
  pthread_setname_np(pthread_self(), "sealring");
  prctl(PR_SET_TIMERSLACK, 10'000);
  for (;;) {
    {
      std::unique_lock lock(queue_mutex_);
      wake_.wait_for(lock, kIdleTick, [&] { return woken_ || stopping_; });
      if (stopping_) return;
      woken_ = false;
    }
    // If the caller has the engine, it wakes this thread again on letting go.
    const std::unique_lock hold(engine_mutex_, std::try_to_lock);
    if (!hold) continue;
    Backoff backoff(engine_, kThreadYieldSeconds, alarm_);
    if (!has_submitted_ && !engine_.is_busy()) engine_.Tick(backoff.now());
    while (!caller_wants_engine_) {
      Admit();
      const bool moved = Turn(backoff.now());
      if (!engine_.is_busy()) break;
      // Behind a closed gate there is nothing to be quick for.
      backoff.Pace(moved, engine_.is_running());
    }
  }
}

}  // namespace sealring
