// An engine's direct calls, as `DirectCalls` of src/backend/core/engine.ts describes them.
#include <utility>
#include <vector>

#include "binding/values.h"

namespace sealring {
namespace {

sealring_transfer TransferOf(Napi::Value recipe, uint32_t ticket, Napi::Value input, Napi::Value output) {
  const auto from = BytesOf(input), to = input == output ? from : BytesOf(output);
  return {IndexOf(recipe), ticket, from.data(), from.size(), to.data(), to.size()};
}

sealring_prerequisite PrerequisiteOf(Napi::Value value) {
  const auto pair = value.As<Napi::Array>();
  const Napi::Value first = pair.Get(0u);
  if (!first.IsTypedArray()) return {first.As<Napi::External<sealring_routine>>().Data(), nullptr, 0};
  const auto flag = ElementsOf<uint32_t>(first);
  return {nullptr, flag.empty() ? nullptr : flag.data(), IndexOf(pair.Get(1u))};
}

Napi::Value OutcomeOf(Napi::Env env, const sealring_finished& finished) {
  auto outcome = Napi::Array::New(env);
  outcome.Set(0u, finished.ticket);
  if (finished.status < 0) outcome.Set(1u, ToError(env, finished.status, finished.message));
  if (!finished.is_handed_over) return outcome;
  auto decisions = Napi::Array::New(env);
  for (uint32_t i = 0; i < finished.decision_count; i++) {
    auto decision = Napi::Array::New(env);
    for (const uint32_t part : {0u, 1u}) decision.Set(part, finished.decisions[2 * i + part]);
    decisions.Set(i, decision);
  }
  outcome.Set(2u, decisions);
  return outcome;
}

class EngineBinding {
 public:
  // From (engine's handle, the function to call when calls have ended).
  explicit EngineBinding(Info info) : env_(info.Env()) {
    notifier_ = Napi::ThreadSafeFunction::New(env_, info[1].As<Napi::Function>(), "sealring", 0, 1);
    notifier_.Unref(env_);
    const auto notify = [](void* self) { static_cast<EngineBinding*>(self)->notifier_.NonBlockingCall(); };
    Check(env_, sealring_engine_open(StateOf(env_).core, IndexOf(info[0]), notify, this, &engine_));
    // Hooks run last to first, so a worker that is terminated stops our thread before it frees the notifier.
    napi_add_env_cleanup_hook(env_, OnExit, this);
  }
  ~EngineBinding() { Stop(); }

  void Close(Info) {
    if (!engine_) return;
    Stop();
    abort_flag_.Reset();
    notifier_.Release();
  }

  // Nothing reports on a blocking call later, so it needs no ticket.
  void Run(Info info) {
    const sealring_transfer transfer = TransferOf(info[0], 0, info[1], info[2]);
    Check(env_, sealring_run(engine(), &transfer));
  }

  Napi::Value Start(Info info) {
    const sealring_transfer transfer = TransferOf(info[0], IndexOf(info[3]), info[1], info[2]);
    std::vector<sealring_prerequisite> before;
    if (!info[5].IsUndefined()) {
      const auto list = info[5].As<Napi::Array>();
      for (uint32_t i = 0; i < list.Length(); i++) before.push_back(PrerequisiteOf(list.Get(i)));
    }
    return HasEnded(sealring_start(engine(), &transfer, NumberOf(info[4]), before.data(), before.size()));
  }

  Napi::Value Submit(Info info) {
    sealring_transfer transfer{IndexOf(info[0]), IndexOf(info[2]), nullptr, 0, nullptr, 0};
    sealring_named named{IndexOf(info[1]), "", 0, 0};
    std::string name;
    if (!info[4].IsUndefined()) {
      name = info[4].As<Napi::String>();
      named = {named.kind, name.c_str(), IndexOf(info[5]), info[6].IsUndefined() ? 0 : IndexOf(info[6])};
      transfer = TransferOf(info[0], transfer.ticket, info[7], info[8]);
    }
    return HasEnded(sealring_submit(engine(), &transfer, NumberOf(info[3]), &named));
  }

  Napi::Value Post(Info info) {
    const sealring_transfer transfer = TransferOf(info[0], IndexOf(info[2]), info[1], info[1]);
    sealring_posting posting{IndexOf(info[4]), IndexOf(info[7]), info[5].As<Napi::Number>().Int32Value(),
                             info[6].As<Napi::Number>().Int64Value(), nullptr};
    if (!info[8].IsUndefined()) {
      const auto envelope = ElementsOf<double>(info[8]);
      Expect(env_, envelope.size() == 4, "an envelope has four numbers");
      posting.envelope = envelope.data();
    }
    return HasEnded(sealring_post(engine(), &transfer, NumberOf(info[3]), &posting));
  }

  Napi::Value TakeFinished(Info) {
    auto outcomes = Napi::Array::New(env_);
    if (!engine_) return outcomes;
    const auto take = [](void* list, const sealring_finished* finished) {
      auto& all = *static_cast<Napi::Array*>(list);
      all.Set(all.Length(), OutcomeOf(all.Env(), *finished));
    };
    if (Check(env_, sealring_take_finished(engine_, take, &outcomes)) == SEALRING_OK) notifier_.Unref(env_);
    return outcomes;
  }

  void WatchAbortFlag(Info info) {
    const auto flag = ElementsOf<int32_t>(info[0]);
    Expect(env_, !flag.empty() && abort_flag_.IsEmpty(), "an engine takes one abort flag");
    abort_flag_ = Napi::Persistent(info[0].As<Napi::Object>());
    Check(env_, sealring_watch_abort_flag(engine(), flag.data()));
  }

 private:
  static void OnExit(void* self) { static_cast<EngineBinding*>(self)->Stop(); }

  void Stop() {
    if (!engine_) return;
    napi_remove_env_cleanup_hook(env_, OnExit, this);
    sealring_engine_close(std::exchange(engine_, nullptr));
  }

  sealring_engine* engine() const {
    if (!engine_) throw Napi::Error(env_, ToError(env_, SEALRING_ERR_CLOSED, "this communicator is closed"));
    return engine_;
  }

  // A pending call keeps the process alive.
  Napi::Value HasEnded(int status) {
    if (Check(env_, status) == SEALRING_PENDING) notifier_.Ref(env_);
    return Napi::Boolean::New(env_, status == SEALRING_OK);
  }

  const Napi::Env env_;
  Napi::ThreadSafeFunction notifier_;
  Napi::ObjectReference abort_flag_;
  sealring_engine* engine_ = nullptr;
};

template <auto Member>
auto CallMember(Info info) {
  return (static_cast<EngineBinding*>(info.Data())->*Member)(info);
}

// Each function points to its engine directly. A method would have to look it up, which is a tenth of a short
// allreduce.
template <auto Member>
void Define(Napi::Object functions, const char* name, Napi::External<EngineBinding> owner) {
  auto function = Napi::Function::New<CallMember<Member>>(functions.Env(), name, owner.Data());
  function.Set("owner", owner);
  functions.Set(name, function);
}

Napi::Value OpenEngine(Info info) {
  using E = EngineBinding;
  const auto owner = Napi::External<E>::New(info.Env(), new E(info), [](Napi::Env, E* it) { delete it; });
  auto functions = Napi::Object::New(info.Env());
  Define<&E::Run>(functions, "run", owner);
  Define<&E::Start>(functions, "start", owner);
  Define<&E::Submit>(functions, "submit", owner);
  Define<&E::Post>(functions, "post", owner);
  Define<&E::TakeFinished>(functions, "takeFinished", owner);
  Define<&E::WatchAbortFlag>(functions, "watchAbortFlag", owner);
  Define<&E::Close>(functions, "close", owner);
  return functions;
}

}  // namespace

void ExportEngine(Napi::Env env, Napi::Object exports) {
  exports.Set("openEngine", Napi::Function::New<OpenEngine>(env));
}

}  // namespace sealring
