#include "api/socket_commands.h"

#include "api/engine_commands.h"
#include "clock.h"
#include "transport/tcp/tcp_rail.h"

namespace sealring {
namespace {

constexpr size_t kPorts = 1 << 16;

// The rails are added to the world's engine, and touched only while that is held. The key lives on in them once this
// object is freed.
class SocketsObject final : public Object {
 public:
  // From (key, rank, size, congestion control, seconds to connect).
  SocketsObject(const Arguments& arguments, const ObjectTable& objects)
      : objects_(objects),
        world_(std::make_shared<TcpWorld>(arguments[0].Bytes(), arguments[1].Index(), arguments[2].Index())) {
    const std::string name = world_->congestion_control = arguments[3].Text();
    world_->connect_seconds = arguments[4].Number();
    if (!name.empty() && !SetCongestionControl(OpenSocket(Endpoint::Parse("0.0.0.0", 0)), name)) {
      throw Failure(Code::kConfig, "TCP's congestion control cannot be set to " + name +
                                       "; `sysctl net.ipv4.tcp_allowed_congestion_control` lists the choices");
    }
  }

  const Methods& methods() const override {
    using S = SocketsObject;
    static const auto& kMethods = *new Methods{
        {"probe", Invoke<&S::Probe>},
        {"takeProbes", Invoke<&S::TakeProbes>},
        {"dropProbes", Invoke<&S::DropProbes>},
        {"addRail", Invoke<&S::AddRail>},
        {"addPath", Invoke<&S::AddPath>},
        {"connect", Invoke<&S::Connect>},
        {"isConnecting", Invoke<&S::IsConnecting>},
    };
    return kMethods;
  }

 private:
  // From (peer, address, port). Gives the probe's number.
  size_t Probe(const Arguments& arguments) {
    const Hello hello = world_->inbox.key().Greet(world_->rank, arguments[0].Index(), Hello::kProbe, 0);
    probes_.emplace(probe_count_, Dial(Endpoint::Parse(arguments[1].Text(), arguments[2].Index(kPorts)), hello));
    return probe_count_++;
  }

  Value TakeProbes(const Arguments&) {
    std::vector<Value> ended;
    for (auto probe = probes_.begin(); probe != probes_.end();) {
      Dial& dial = probe->second;
      if (dial.Advance(world_->inbox.key()) < Dial::State::kWelcomed) {
        ++probe;
        continue;
      }
      ended.push_back(Value::Record({
          {"probe", probe->first},
          {"problem", dial.problem()},
          {"roundTripSeconds", Measure(dial.socket()).round_trip_seconds},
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
    return services.rails.Add(std::make_unique<TcpRail>(arguments[1].Text(), world_, services.pool, *engine));
  }

  // From (engine, rail, peer, path's number, address or nothing, port, striped).
  void AddPath(const Arguments& arguments) {
    Path path{static_cast<uint8_t>(arguments[3].Index(Hello::kProbe)), std::nullopt, arguments[6].Flag()};
    if (!arguments[4].is_nothing()) path.endpoint = Endpoint::Parse(arguments[4].Text(), arguments[5].Index(kPorts));
    const auto engine = HoldEngine(arguments[0]);
    RailOf(*engine, arguments[1]).AddPath(static_cast<int>(arguments[2].Index(engine->services().size)), path);
  }

  // From (engine, rail, peer).
  void Connect(const Arguments& arguments) {
    RailOf(*HoldEngine(arguments[0]), arguments[1]).Connect(static_cast<int>(arguments[2].Index()));
  }

  // From (engine, rail). Throws if a peer is lost.
  bool IsConnecting(const Arguments& arguments) {
    const auto engine = HoldEngine(arguments[0]);
    engine->Tick(Now());
    engine->ThrowAnyFailure();
    return RailOf(*engine, arguments[1]).is_connecting();
  }

  Driver::Access HoldEngine(Argument handle) const { return objects_.Find<EngineObject>(handle.Index())->Hold(); }

  static TcpRail& RailOf(Engine& engine, Argument index) {
    auto* rail = dynamic_cast<TcpRail*>(&engine.services().rails.at(index.Index()));
    Require(rail != nullptr, "that is no socket rail");
    return *rail;
  }

  const ObjectTable& objects_;
  const std::shared_ptr<TcpWorld> world_;
  std::map<size_t, Dial> probes_;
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
