// The socket transport, as src/backend/transport/tcp/native.ts describes it.
#include "binding/bindings.h"
#include "clock.h"
#include "transport/tcp/listener.h"
#include "transport/tcp/tcp_rail.h"

namespace sealring {
namespace {

using Info = const Napi::CallbackInfo&;

constexpr size_t kPorts = 1 << 16;

class ListenerBinding {
 public:
  // From (address, port, quiet).
  explicit ListenerBinding(Info info)
      : env_(info.Env()), listener_(Listener::On(TextOf(info[0]), IndexOf(info[1], kPorts), FlagOf(info[2]))) {}
  ~ListenerBinding() { StopTls(); }

  uint32_t Port(Info) { return listener().endpoint().Port(); }
  std::string Address(Info) { return listener().endpoint().Address(); }
  void ReportStranger(Info info) { listener().ReportStranger(TextOf(info[0])); }

  void HandleTls(Info info) {
    // Callers beyond this, who come while JavaScript is busy, are dropped.
    constexpr size_t kMostQueued = 256;
    StopTls();
    Listener& port = listener();
    if (info[0].IsUndefined()) return;
    handler_ = Handler::New(info.Env(), info[0].As<Napi::Function>(), "sealring", kMostQueued, 1);
    handler_->Unref(info.Env());
    napi_add_env_cleanup_hook(env_, OnExit, this);
    port.HandleTls(this, [handler = *handler_](Descriptor socket) {
      auto* queued = new Descriptor(std::move(socket));
      if (handler.NonBlockingCall(queued) != napi_ok) delete queued;
    });
  }

  void Close(Info) {
    StopTls();
    listener_.reset();
  }

 private:
  static void Hand(Napi::Env env, Napi::Function handler, std::nullptr_t*, Descriptor* queued) {
    const std::unique_ptr<Descriptor> socket(queued);
    if (env != nullptr) handler.Call({Napi::Number::New(env, socket->Release())});
  }
  using Handler = Napi::TypedThreadSafeFunction<std::nullptr_t, Descriptor, Hand>;

  static void OnExit(void* binding) { static_cast<ListenerBinding*>(binding)->StopTls(); }

  void StopTls() {
    if (!handler_) return;
    napi_remove_env_cleanup_hook(env_, OnExit, this);
    listener_->HandleTls(this, nullptr);
    std::exchange(handler_, std::nullopt)->Abort();
  }

  Listener& listener() {
    if (!listener_) throw Failure(Code::kClosed, "this port is closed");
    return *listener_;
  }

  const napi_env env_;
  std::shared_ptr<Listener> listener_;
  std::optional<Handler> handler_;
};

// One world's socket rails. They are added to its engine, and touched only while the engine is held.
class SocketsBinding {
 public:
  // From (key, rank, size, congestion control, seconds to connect).
  explicit SocketsBinding(Info info)
      : world_(std::make_shared<TcpWorld>(BytesOf(info[0]), IndexOf(info[1]), IndexOf(info[2]))) {
    const std::string name = world_->congestion_control = TextOf(info[3]);
    world_->connect_seconds = NumberOf(info[4]);
    if (!name.empty() && !SetCongestionControl(OpenSocket(Endpoint::Parse("0.0.0.0", 0)), name)) {
      throw Failure(Code::kConfig, "TCP's congestion control cannot be set to " + name +
                                       "; `sysctl net.ipv4.tcp_allowed_congestion_control` lists the choices");
    }
  }

  // From (peer, address, port). Gives the probe's number.
  size_t Probe(Info info) {
    const Hello hello = world().inbox.key().Greet(world().rank, IndexOf(info[0]), Hello::kProbe, 0);
    probes_.emplace(probe_count_, Dial(Endpoint::Parse(TextOf(info[1]), IndexOf(info[2], kPorts)), hello));
    return probe_count_++;
  }

  Napi::Value TakeProbes(Info info) {
    auto ended = Napi::Array::New(info.Env());
    for (auto probe = probes_.begin(); probe != probes_.end();) {
      Dial& dial = probe->second;
      if (dial.Advance(world().inbox.key()) < Dial::State::kWelcomed) {
        ++probe;
        continue;
      }
      auto outcome = Napi::Object::New(info.Env());
      outcome.Set("probe", probe->first);
      outcome.Set("problem", dial.problem());
      outcome.Set("roundTripSeconds", Measure(dial.socket()).round_trip_seconds);
      outcome.Set("localAddress", Endpoint::LocalOf(dial.socket()).Address());
      ended.Set(ended.Length(), outcome);
      probe = probes_.erase(probe);
    }
    return ended;
  }

  void DropProbes(Info) { probes_.clear(); }

  // From (engine, name).
  size_t AddRail(Info info) {
    world();
    const auto engine = HoldEngine(info[0]);
    Services& services = engine->services();
    return services.rails.Add(std::make_unique<TcpRail>(TextOf(info[1]), world_, services.pool, *engine));
  }

  // From (engine, rail, peer, path's number, address or nothing, port, striped).
  void AddPath(Info info) {
    Path path{static_cast<uint8_t>(IndexOf(info[3], Hello::kProbe)), std::nullopt, FlagOf(info[6])};
    if (!info[4].IsUndefined()) path.endpoint = Endpoint::Parse(TextOf(info[4]), IndexOf(info[5], kPorts));
    const auto engine = HoldEngine(info[0]);
    RailOf(*engine, info[1]).AddPath(static_cast<int>(IndexOf(info[2], engine->services().size)), path);
  }

  // From (engine, rail, peer).
  void Connect(Info info) { RailOf(*HoldEngine(info[0]), info[1]).Connect(static_cast<int>(IndexOf(info[2]))); }

  // From (engine, rail). Throws if a peer is lost.
  bool IsConnecting(Info info) {
    const auto engine = HoldEngine(info[0]);
    engine->Tick(Now());
    engine->ThrowAnyFailure();
    return RailOf(*engine, info[1]).is_connecting();
  }

  // The key lives on in the rails, until the engine ends.
  void Release(Info) {
    probes_.clear();
    world_.reset();
  }

 private:
  static TcpRail& RailOf(Engine& engine, Napi::Value index) {
    auto* rail = dynamic_cast<TcpRail*>(&engine.services().rails.at(IndexOf(index)));
    Require(rail != nullptr, "that is no socket rail");
    return *rail;
  }

  TcpWorld& world() {
    Require(world_ != nullptr, "these sockets are released");
    return *world_;
  }

  std::shared_ptr<TcpWorld> world_;
  std::map<size_t, Dial> probes_;
  size_t probe_count_ = 0;
};

}  // namespace

Napi::Function DefineListener(Napi::Env env) {
  using L = ListenerBinding;
  using W = Wrapped<L>;
  return W::DefineClass(env, "Listener",
                        {
                            W::Method<&L::Port>("port"),
                            W::Method<&L::Address>("address"),
                            W::Method<&L::HandleTls>("handleTls"),
                            W::Method<&L::ReportStranger>("reportStranger"),
                            W::Method<&L::Close>("close"),
                        });
}

Napi::Function DefineSockets(Napi::Env env) {
  using S = SocketsBinding;
  using W = Wrapped<S>;
  return W::DefineClass(env, "Sockets",
                        {
                            W::Method<&S::Probe>("probe"),
                            W::Method<&S::TakeProbes>("takeProbes"),
                            W::Method<&S::DropProbes>("dropProbes"),
                            W::Method<&S::AddRail>("addRail"),
                            W::Method<&S::AddPath>("addPath"),
                            W::Method<&S::Connect>("connect"),
                            W::Method<&S::IsConnecting>("isConnecting"),
                            W::Method<&S::Release>("release"),
                        });
}

}  // namespace sealring
