#include "api/socket_commands.h"

#include "api/engine_commands.h"
#include "clock.h"
#include "transport/tcp/probe.h"
#include "transport/tcp/tcp_rail.h"

namespace sealring {
namespace {

constexpr size_t kPorts = 1 << 16;

Endpoint EndpointOf(Argument address, Argument port) { return Endpoint::Parse(address.Text(), port.Index(kPorts)); }
uint32_t MtuOf(Argument mtu) { return mtu.is_nothing() ? 0 : mtu.Index(); }
uint8_t PathNumberOf(Argument number) { return static_cast<uint8_t>(number.Index(UINT8_MAX)); }

// The rails are added to the world's engine, and touched only while that is held. The key lives on in them once this
// object is freed.
class SocketsObject final : public Object {
 public:
  // From (key, rank, size, congestion control).
  SocketsObject(const Arguments& arguments, const ObjectTable& objects)
      : objects_(objects),
        world_(std::make_shared<TcpWorld>(arguments[0].Bytes(), arguments[1].Index(), arguments[2].Index())) {
    const std::string name = world_->congestion_control = arguments[3].Text();
    world_->inbox.relay().SetCongestionControl(name);
    if (!name.empty() && !SetCongestionControl(OpenSocket(Endpoint::Parse("0.0.0.0", 0)), name)) {
      throw Failure(Code::kConfig, "TCP's congestion control cannot be set to " + name +
                                       "; `sysctl net.ipv4.tcp_allowed_congestion_control` lists the choices");
    }
  }

  const Methods& methods() const override {
    using S = SocketsObject;
    static const auto& kMethods = *new Methods{
        {"probe", Invoke<&S::StartProbe>},          {"takeProbes", Invoke<&S::TakeProbes>},
        {"dropProbes", Invoke<&S::DropProbes>},     {"addRail", Invoke<&S::AddRail>},
        {"addPath", Invoke<&S::AddPath>},           {"connect", Invoke<&S::Connect>},
        {"isConnecting", Invoke<&S::IsConnecting>},
    };
    return kMethods;
  }

 private:
  // From (peer, address, port, MTU or nothing). Gives the probe's number.
  size_t StartProbe(const Arguments& arguments) {
    probes_.try_emplace(probe_count_, arguments[0].Index(), EndpointOf(arguments[1], arguments[2]),
                        MtuOf(arguments[3]));
    return probe_count_++;
  }

  Value TakeProbes(const Arguments&) {
    std::vector<Value> ended;
    for (auto probe = probes_.begin(); probe != probes_.end();) {
      if (!probe->second.Advance(*world_)) {
        ++probe;
        continue;
      }
      Dial& dial = probe->second.dial();
      const Measurements measured = Measure(dial.socket());
      ended.push_back(Value::Record({
          {"probe", probe->first},
          {"problem", dial.problem()},
          {"roundTripSeconds", measured.round_trip_seconds},
          {"routeMtu", measured.route_mtu},
          {"localAddress", Endpoint::LocalOf(dial.socket()).Address()},
      }));
      probe = probes_.erase(probe);
    }
    return Value::ListOf(ended);
  }

  void DropProbes(const Arguments&) { probes_.clear(); }

  // From (engine, name).
  size_t AddRail(const Arguments& arguments) {
    const auto engine = HoldEngine(arguments[0]);
    Services& services = engine->services();
    return services.rails.Add(
        std::make_unique<TcpRail>(arguments[1].Text(), world_, services.rails, services.pool, *engine));
  }

  // From (engine, rail, path).
  void AddPath(const Arguments& arguments) {
    const auto get = [&](const char* name) { return arguments[2].Field(name); };
    Path path{.peer = get("peer").Index(),
              .number = PathNumberOf(get("number")),
              .mtu = MtuOf(get("mtu")),
              .is_striped = get("isStriped").Flag(),
              .has_lifeline = get("hasLifeline").Flag()};
    if (!get("address").is_nothing()) path.endpoint = EndpointOf(get("address"), get("port"));
    if (!get("relay").is_nothing()) path.relay = get("relay").Index();
    RailOf(*HoldEngine(arguments[0]), arguments[1]).AddPath(path);
  }

  // From (engine, rail, peer, path's number).
  void Connect(const Arguments& arguments) {
    RailOf(*HoldEngine(arguments[0]), arguments[1]).Connect(arguments[2].Index(), PathNumberOf(arguments[3]));
  }

  // From (engine, rail). Throws if a peer is lost.
  bool IsConnecting(const Arguments& arguments) {
    const auto engine = HoldEngine(arguments[0]);
    engine->Tick(Now());
    engine->ThrowAnyFailure();
    return engine->services().rails.IsConnecting() || RailOf(*engine, arguments[1]).awaits_lifelines();
  }

  Driver::Access HoldEngine(Argument handle) const { return objects_.Find<EngineObject>(handle.Index())->Hold(); }

  static TcpRail& RailOf(Engine& engine, Argument index) {
    auto* rail = dynamic_cast<TcpRail*>(&engine.services().rails.at(index.Index()));
    Require(rail != nullptr, "that is no socket rail");
    return *rail;
  }

  const ObjectTable& objects_;
  const std::shared_ptr<TcpWorld> world_;
  std::map<size_t, Probe> probes_;
  size_t probe_count_ = 0;
};

}  // namespace

ListenerObject::ListenerObject(const Arguments& arguments)
    : listener_(Listener::On(arguments[0].Text(), arguments[1].Index(kPorts), arguments[2].Flag())) {}

const Object::Methods& ListenerObject::methods() const {
  using L = ListenerObject;
  static const auto& kMethods = *new Methods{
      {"port", Invoke<&L::Port>},
      {"address", Invoke<&L::Address>},
      {"reportStranger", Invoke<&L::ReportStranger>},
  };
  return kMethods;
}

std::shared_ptr<Object> MakeSockets(const Arguments& arguments, const ObjectTable& objects) {
  return std::make_shared<SocketsObject>(arguments, objects);
}

}  // namespace sealring
