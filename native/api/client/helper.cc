#include "api/client/helper.h"

#include <cstdlib>
#include <cstring>

#include "api/engine_commands.h"
#include "api/status.h"
#include "thread.h"

namespace sealring {
namespace {

constexpr auto kPollInterval = std::chrono::milliseconds(50);
// The engine gives up on a silent peer before this.
constexpr double kMostSecondsToBeHeard = 5;

std::atomic<Helper*> current = nullptr;

void TellPeers(EngineObject& object, const Failure& failure) {
  object.Hold()->Fail(nullptr, failure);
  for (const double deadline = Now() + kMostSecondsToBeHeard; Now() < deadline;) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    const auto engine = object.Hold();
    engine->Tick(Now());
    if (engine->is_heard()) return;
  }
}

}  // namespace

Helper& Helper::Running(const sealring_options& options) {
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  Helper* const last = current;
  if (last && !last->is_dismissed_) return *last;
  current = new Helper(options);
#ifdef __GLIBC__
  if (!last) on_exit(OnExit, nullptr);
#else
  if (!last) std::atexit([] { OnExit(0, nullptr); });
#endif
  return *current;
}

Helper::Helper(const sealring_options& options)
    : process_(options.node ? options.node : "node", options.helper),
      thread_(StartThread("sealring-helper", [this] { Serve(); })) {}

const Object::Methods& Helper::methods() const {
  static const auto& kMethods = *[this] {
    auto* all = new Methods(Core::methods());
    all->emplace("answer", Invoke<&Helper::TakeAnswer>);
    return all;
  }();
  return kMethods;
}

void Helper::OnEngineMade(const std::shared_ptr<EngineObject>& engine) {
  engine->on_finished = [this] { Send(0, "finished", {}); };
}

bool Helper::Send(uint32_t number, const char* request, std::initializer_list<Value> arguments) {
  const Value packet = Value::List({number, request, Value::List(arguments)});
  const std::lock_guard lock(send_mutex_);
  return process_.SendRequest(packet.bytes());
}

void Helper::Ask(const char* request, std::initializer_list<Value> arguments, const Reader& read,
                 const std::function<bool()>& gives_up) {
  Question question{read};
  std::unique_lock lock(mutex_);
  const uint32_t number = last_question_ = last_question_ % INT32_MAX + 1;
  questions_.emplace(number, &question);
  lock.unlock();
  Send(number, request, arguments);
  lock.lock();
  for (bool has_given_up = false; !has_given_up;) {
    if (changed_.wait_for(lock, kPollInterval, [&] { return question.is_answered || end_; })) break;
    lock.unlock();
    has_given_up = gives_up && gives_up();
    lock.lock();
  }
  questions_.erase(number);
  if (!question.is_answered) throw end_.value_or(Failure(Code::kClosed, "the wait was interrupted"));
  if (question.status < 0) ThrowStatus(question.status, question.message);
}

void Helper::TakeAnswer(const Arguments& arguments) {
  const std::lock_guard lock(mutex_);
  const auto found = questions_.find(arguments[0].Index());
  if (found == questions_.end()) return;
  Question& question = *found->second;
  try {
    if (arguments[1].Number() < 0) ThrowStatus(static_cast<int>(arguments[1].Number()), arguments[2].Text());
    if (question.read) question.read(arguments[2]);
  } catch (const std::exception& error) {
    question.status = StatusOf(error);
    question.message = error.what();
  }
  question.is_answered = true;
  changed_.notify_all();
}

void Helper::AbandonStart() {
  if (has_world_) return;
  is_dismissed_ = true;
  process_.HangUp();
}

void Helper::Serve() {
  try {
    for (std::vector<uint8_t> command; process_.ReceiveCommand(command);) {
      const Value reply = Answer(command);
      // A command may hold a key.
      explicit_bzero(command.data(), command.size());
      if (!process_.SendReply(reply.bytes())) break;
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "sealring: the helper's command failed: %s\n", error.what());
  }
  is_dismissed_ = true;
  process_.HangUp();
  const std::string fate = process_.Reap();
  Mourn(has_world_ ? Failure(Code::kPeerLost, "its helper process " + fate)
                   : Failure(Code::kConfig, "Sealring's helper process " + fate + "; it needs Node.js 20.19 or later"));
}

// No call could be planned from now on, so every world fails, on all its ranks.
void Helper::Mourn(const Failure& failure) {
  for (const auto& object : TakeAll()) {
    auto* engine = dynamic_cast<EngineObject*>(object.get());
    if (!engine) continue;
    const Failure named(failure.code, "this rank cannot go on: " + std::string(failure.what()));
    Guarded([&] { TellPeers(*engine, named); });
    engine->driver().Stop(named);
  }
  const std::lock_guard lock(mutex_);
  end_ = failure;
  changed_.notify_all();
}

// The helper does what a Node script does as it exits: it waits for the other ranks to leave, or for them to hear of
// this one's failure. Gives the status that such a script would end with.
int Helper::Leave(int status) {
  if (std::this_thread::get_id() == thread_.get_id()) return status;
  const double deadline = status == 0 && !is_dismissed_ ? INFINITY : Now() + 2 * kMostSecondsToBeHeard;
  const auto is_late = [&] { return Now() > deadline; };
  Guarded([&] {
    Ask(
        "exit", {status}, [&](Argument code) { status = static_cast<int>(code.Number()); }, is_late);
  });
  std::unique_lock lock(mutex_);
  const bool has_ended = changed_.wait_for(lock, std::chrono::seconds(1), [&] { return end_.has_value(); });
  lock.unlock();
  if (has_ended) thread_.join();
  return status;
}

void Helper::OnExit(int status, void*) {
  if (is_forked_child) return;
  const int verdict = current.load()->Leave(status);
  if (status != 0 || verdict == 0) return;
  // An exit handler has no other way to change the status.
  std::fflush(nullptr);
  _exit(verdict);
}

}  // namespace sealring
