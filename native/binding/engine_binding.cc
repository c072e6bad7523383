#include <algorithm>

#include "binding/bindings.h"
#include "binding/calls.h"
#include "transport/memory_rail.h"
#include "transport/plugin_rail.h"

namespace sealring {
namespace {

using Info = const Napi::CallbackInfo&;

EngineSettings SettingsOf(Napi::Object settings) {
  const auto get = [&](const char* name) { return settings.Get(name); };
  return {
      .rank = IndexOf(get("rank")),
      .size = IndexOf(get("size"), kFrameIdLimit),
      .segment_bytes = CountOf(get("segmentBytes")),
      .keys = {ChoiceOf(get("cipher"), Cipher::kAes256Gcm), ChoiceOf(get("cipherLibrary"), CipherLibrary::kIpsecMb),
               CountOf(get("keyLifetimeBytes")), CountOf(get("keyLifetimeSegments"))},
      .watch = {NumberOf(get("timeout")), NumberOf(get("stallWarning")), FlagOf(get("quiet"))},
      .heartbeat_timeout = NumberOf(get("heartbeatTimeout")),
      .trace = FlagOf(get("trace")),
  };
}

class EngineBinding {
 public:
  explicit EngineBinding(Info info) : env_(info.Env()), settings_(SettingsOf(info[0].As<Napi::Object>())) {
    const auto job_key = BytesOf(info[1]);
    notifier_ = Napi::ThreadSafeFunction::New(info.Env(), info[2].As<Napi::Function>(), "sealring", 0, 1);
    notifier_.Unref(info.Env());
    const bool has_own_core = info[0].As<Napi::Object>().Get("hasOwnCore").ToBoolean();
    driver_ = std::make_unique<Driver>(settings_, job_key, has_own_core, [this] { notifier_.NonBlockingCall(); });
    // Hooks run last to first, so a worker that is terminated stops our thread before it frees the notifier.
    napi_add_env_cleanup_hook(env_, StopDriver, this);
    DefineRun(info.This().As<Napi::Object>());
  }

  ~EngineBinding() {
    if (driver_) napi_remove_env_cleanup_hook(env_, StopDriver, this);
  }

  // Stops the thread, closes the rails and wipes the keys.
  void Destroy(Info) {
    if (!driver_) return;
    napi_remove_env_cleanup_hook(env_, StopDriver, this);
    driver_.reset();
    calls_ = {};
    memories_.clear();
    abort_flag_.Reset();
    notifier_.Release();
  }

  size_t AddPluginRail(Info info) {
    const RailPlugin& plugin = *info[1].As<Napi::External<RailPlugin>>().Data();
    return AddRail([&](BufferPool& pool, Engine& engine) {
      return std::make_unique<PluginRail>(TextOf(info[0]), plugin, settings_.size, pool, engine);
    });
  }

  size_t AddMemoryRail(Info) {
    return AddRail([&](BufferPool& pool, Engine& engine) {
      auto rail = std::make_unique<MemoryRail>(pool, engine);
      memory_rail_ = rail.get();
      return rail;
    });
  }

  Napi::Value TakeSent(Info info) {
    const auto engine = Hold();
    return ToArray(info.Env(), memory_rail().TakeSent(), [&](const MemoryRail::Letter& letter) {
      auto sent = Napi::Object::New(info.Env());
      sent.Set("to", letter.peer);
      sent.Set("bytes", ToBytes(info.Env(), letter.bytes));
      return sent;
    });
  }

  void Deliver(Info info) {
    const auto bytes = BytesOf(info[1]);
    const auto engine = Hold();
    memory_rail().Deliver({static_cast<int>(RankOf(info[0])), {bytes.begin(), bytes.end()}});
    engine->Tick(Now());
  }

  void SetPeerAddress(Info info) {
    Hold()->services().rails.at(IndexOf(info[0])).SetPeerAddress(static_cast<int>(RankOf(info[1])), BytesOf(info[2]));
  }

  void SetRoutes(Info info) {
    const auto lists = info[0].As<Napi::Array>();
    std::vector<std::vector<uint32_t>> routes;
    for (uint32_t peer = 0; peer < lists.Length(); peer++) routes.push_back(IndexesOf(lists.Get(peer), UINT32_MAX));
    Hold()->services().rails.SetRoutes(routes, IndexesOf(info[1], UINT32_MAX), IndexesOf(info[2], UINT32_MAX));
  }

  void Ping(Info info) { Hold()->SendPing(IndexOf(info[0]), RankOf(info[1]), FlagOf(info[2])); }

  Napi::Value TakePings(Info info) {
    const auto engine = Hold();
    engine->Tick(Now());
    return ToArray(info.Env(), engine->TakePings(), [&](const Engine::Ping& ping) {
      return ToArray(info.Env(), std::array{ping.from, ping.senders_rail}, std::identity());
    });
  }

  Napi::Value ShareMemory(Info info) {
    const std::string label = TextOf(info[0]);
    const size_t bytes = CountOf(info[1]);
    const auto memory = info[2].IsUndefined()
                            ? SharedMemory::Create(label, bytes)
                            : SharedMemory::Attach(static_cast<int>(IndexOf(info[2], 0x80000000)), label, bytes);
    if (!memory) return info.Env().Undefined();
    memories_[label] = memory;
    return Napi::Number::New(info.Env(), memory->id());
  }

  void ForgetSharedMemory(Info info) { memories_.erase(TextOf(info[0])); }

  void OpenLane(Info info) {
    Membership membership{IndexesOf(info[1], settings_.size), IndexesOf(info[2], settings_.size), std::nullopt};
    const auto& neighbours = membership.neighbours;
    const auto own_index = static_cast<size_t>(std::ranges::find(neighbours, settings_.rank) - neighbours.begin());
    Require(!membership.members.empty() && own_index < neighbours.size(), "a lane must include this rank");
    if (neighbours.size() > 1) {
      membership.host.emplace(memories_.at(TextOf(info[3])), CountOf(info[4]), CountOf(info[5]), neighbours.size(),
                              own_index);
      membership.host->MarkAttached();
    }
    LaneOf(*Hold(), info[0]).Open(std::move(membership));
  }

  bool NeighboursAttached(Info info) {
    const auto engine = Hold();
    const auto& host = LaneOf(*engine, info[0]).membership().host;
    return !host || host->AllAttached();
  }

  void CloseLane(Info info) {
    const auto engine = Hold();
    engine->CloseLane(LaneOf(*engine, info[0]));
  }

  void FailLane(Info info) {
    const auto engine = Hold();
    engine->Fail(&LaneOf(*engine, info[0]), {ChoiceOf(info[1], Code::kClosed), TextOf(info[2])});
  }

  Napi::Value Peek(Info info) {
    const auto engine = Hold();
    engine->Tick(Now());
    const auto description = engine->watchdog().Peek(LaneOf(*engine, info[0]));
    return description ? Napi::String::New(info.Env(), *description) : info.Env().Undefined();
  }

  void NoteWait(Info info) {
    const auto engine = Hold();
    engine->watchdog().NoteWait(LaneOf(*engine, info[0]), NumberOf(info[1]), TextOf(info[2]));
  }

  uint32_t Compile(Info info) {
    const auto engine = Hold();
    Lane& lane = LaneOf(*engine, info[0]);
    Require(lane.is_open(), "no such lane");
    return calls_.AddPlan(lane,
                          {ElementsOf<int32_t>(info[1]), settings_.rank, settings_.size, lane.membership().neighbours});
  }

  uint32_t Prepare(Info info) {
    return calls_.AddRecipe(info[0].As<Napi::Object>(), settings_.segment_bytes + kSegmentOverhead);
  }

  uint32_t AddRung(Info info) { return calls_.AddRung(info); }
  uint32_t AddForm(Info info) { return calls_.AddForm(info); }
  void Negotiate(Info info) { calls_.Negotiate(info, driver()); }
  void Release(Info info) { calls_.Release(IndexOf(info[0])); }

  void Run(Info info) {
    Driver& running = driver();
    Call call = calls_.MakeCall(info);
    running.Run(call);
    if (call.failure) throw *call.failure;
  }

  bool Start(Info info) {
    if (calls_.Start(info, driver())) return true;
    notifier_.Ref(info.Env());
    return false;
  }

  bool Submit(Info info) {
    if (calls_.Submit(info, driver())) return true;
    notifier_.Ref(info.Env());
    return false;
  }

  Napi::Value TakeFinished(Info info) {
    if (!driver_) return Napi::Array::New(info.Env());
    const Napi::Value outcomes = calls_.TakeFinished(info.Env(), *driver_);
    if (!calls_.has_pending()) notifier_.Unref(info.Env());
    return outcomes;
  }

  Napi::Value ReadTotals(Info info) {
    const auto engine = Hold();
    const Services& services = engine->services();
    std::vector<uint64_t> totals{services.totals.collectives, services.totals.sealed_bytes,
                                 services.totals.opened_bytes};
    for (size_t rail = 0; rail < services.rails.count(); rail++) totals.push_back(services.rails.sent_bytes(rail));
    return ToArray(info.Env(), totals, [](uint64_t total) { return static_cast<double>(total); });
  }

  Napi::Value TakeTrace(Info info) {
    const auto events = Hold()->services().trace.Take();
    auto numbers = Napi::Float64Array::New(info.Env(), events.size() * sizeof(Trace::Event) / sizeof(double));
    if (!events.empty()) std::memcpy(numbers.Data(), events.data(), numbers.ByteLength());
    return numbers;
  }

  void Leave(Info) { Hold()->Leave(); }
  bool HasFailed(Info) { return Hold()->has_failed(); }
  bool HasLeft(Info) { return AfterTick(&Engine::HasLeft); }
  bool IsHeard(Info) { return AfterTick(&Engine::is_heard); }
  void GiveUp(Info info) { Hold()->GiveUp(TextOf(info[0])); }

  void WatchAbortFlag(Info info) {
    const auto flag = ElementsOf<int32_t>(info[0]);
    Require(!flag.empty() && abort_flag_.IsEmpty(), "an engine takes one abort flag");
    abort_flag_ = Napi::Persistent(info[0].As<Napi::Object>());
    Hold()->WatchAbortFlag(flag.data());
  }

  Driver::Access Hold() { return Driver::Access(driver()); }

 private:
  static void StopDriver(void* binding) { static_cast<EngineBinding*>(binding)->driver_.reset(); }

  // A method would look up its object's native half in every call, which is a tenth of a short allreduce.
  void DefineRun(Napi::Object engine) {
    auto run = Napi::Function::New<Translated<RunOn>>(env_, "run", this);
    // The function keeps the engine alive, as it points into it.
    run.Set("engine", engine);
    engine.Set("run", run);
  }
  static void RunOn(Info info) { static_cast<EngineBinding*>(info.Data())->Run(info); }

  Driver& driver() {
    if (!driver_) throw Failure(Code::kClosed, "this communicator is closed");
    return *driver_;
  }

  bool AfterTick(bool (Engine::*question)() const) {
    const auto engine = Hold();
    engine->Tick(Now());
    return (*engine.*question)();
  }

  uint32_t RankOf(Napi::Value value) const { return IndexOf(value, settings_.size); }

  MemoryRail& memory_rail() const {
    Require(memory_rail_ != nullptr, "there is no memory rail");
    return *memory_rail_;
  }

  static Lane& LaneOf(Engine& engine, Napi::Value value) {
    bool lossless = false;
    const uint64_t id = value.As<Napi::BigInt>().Uint64Value(&lossless);
    Require(lossless && id != kControlLane, "no such lane");
    return engine.LaneFor(id);
  }

  template <class Make>
  size_t AddRail(Make make) {
    const auto engine = Hold();
    return engine->services().rails.Add(make(engine->services().pool, *engine));
  }

  const napi_env env_;
  const EngineSettings settings_;
  Napi::ThreadSafeFunction notifier_;
  CallTable calls_;
  Napi::ObjectReference abort_flag_;
  std::map<std::string, std::shared_ptr<SharedMemory>> memories_;
  MemoryRail* memory_rail_ = nullptr;
  std::unique_ptr<Driver> driver_;  // Last, so that its thread stops before the calls' arrays are let go.
};

}  // namespace

Driver::Access HoldEngine(Napi::Value engine) { return Wrapped<EngineBinding>::Of(engine).Hold(); }

Napi::Function DefineEngine(Napi::Env env) {
  using E = EngineBinding;
  using W = Wrapped<E>;
  return W::DefineClass(env, "Engine",
                        {
                            W::Method<&E::Destroy>("destroy"),
                            W::Method<&E::AddPluginRail>("addPluginRail"),
                            W::Method<&E::AddMemoryRail>("addMemoryRail"),
                            W::Method<&E::TakeSent>("takeSent"),
                            W::Method<&E::Deliver>("deliver"),
                            W::Method<&E::SetPeerAddress>("setPeerAddress"),
                            W::Method<&E::SetRoutes>("setRoutes"),
                            W::Method<&E::Ping>("ping"),
                            W::Method<&E::TakePings>("takePings"),
                            W::Method<&E::ShareMemory>("shareMemory"),
                            W::Method<&E::ForgetSharedMemory>("forgetSharedMemory"),
                            W::Method<&E::OpenLane>("openLane"),
                            W::Method<&E::NeighboursAttached>("neighboursAttached"),
                            W::Method<&E::CloseLane>("closeLane"),
                            W::Method<&E::FailLane>("failLane"),
                            W::Method<&E::Peek>("peek"),
                            W::Method<&E::Compile>("compile"),
                            W::Method<&E::Prepare>("prepare"),
                            W::Method<&E::NoteWait>("noteWait"),
                            W::Method<&E::AddRung>("addRung"),
                            W::Method<&E::AddForm>("addForm"),
                            W::Method<&E::Negotiate>("negotiate"),
                            W::Method<&E::Submit>("submit"),
                            W::Method<&E::Release>("release"),
                            W::Method<&E::Start>("start"),
                            W::Method<&E::TakeFinished>("takeFinished"),
                            W::Method<&E::ReadTotals>("totals"),
                            W::Method<&E::TakeTrace>("takeTrace"),
                            W::Method<&E::Leave>("leave"),
                            W::Method<&E::HasFailed>("hasFailed"),
                            W::Method<&E::HasLeft>("hasLeft"),
                            W::Method<&E::IsHeard>("isHeard"),
                            W::Method<&E::GiveUp>("giveUp"),
                            W::Method<&E::WatchAbortFlag>("watchAbortFlag"),
                        });
}

}  // namespace sealring
