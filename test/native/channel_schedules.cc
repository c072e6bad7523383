// A plug-in for test/rails/channel.test.ts, which runs the channel on a simulated network. A broken invariant throws.
#include "../test/native/simulated_network.h"
#include "transport/plugin_side.h"

namespace sealring {
namespace {

using Side = SimulatedNetwork::Side;

constexpr uint32_t kSegmentBytes = 122 << 10;
constexpr double kStepSeconds = 0.01;

struct Tally {
  size_t segments = 0, resent_bytes = 0, reconnections = 0, crossed_dials = 0, full_windows = 0, deaths = 0;
};

class Schedule {
 public:
  Schedule(BufferPool& pool, uint32_t seed) : random_(seed), network_(pool, seed, DrawPaths(), kSettings) {
    // As under the policy `bind`, or with sockets behind RDMA.
    for (Side& side : network_.sides) {
      if (Chance(0.25)) side.channel.Prefer(std::array{Below(network_.paths.size())});
      for (auto& end : side.ends) {
        if (!network_.paths[end.strand.rail].can_dial[1 - side.rank]) side.channel.Connect(end.strand);
      }
      side.Send({100});
    }
  }

  void Run(Tally& tally) {
    const double fault_rate = Between(0.005, 0.1);
    for (const double end = network_.now + Between(0.5, 3); network_.now < end;) {
      if (Chance(0.3)) SendSomething();
      if (Chance(fault_rate)) CauseFault();
      Step(tally);
    }
    for (Side& side : network_.sides) side.is_stopped = false;
    for (const double end = network_.now + 10; !IsSettled(); Step(tally))
      Expect(network_.now < end, "it never settles");

    tally.crossed_dials += network_.crossed_dials;
    for (Side& side : network_.sides) {
      tally.segments += side.segments_received;
      for (auto& end : side.ends) {
        tally.resent_bytes += end.strand.resent_bytes;
        tally.reconnections += end.strand.reconnections;
      }
    }
    if (Chance(0.2)) Kill(tally);
  }

 private:
  static constexpr ChannelSettings kSettings{.most_kept_bytes = 600 << 10, .most_kept_messages = 40};

  double Between(double least, double most) { return std::uniform_real_distribution(least, most)(random_); }
  bool Chance(double share) { return Between(0, 1) < share; }
  uint32_t Below(size_t limit) { return static_cast<uint32_t>(random_() % limit); }

  std::vector<SimulatedPath> DrawPaths() {
    std::vector<SimulatedPath> paths(1 + Below(3));
    for (SimulatedPath& path : paths) {
      path.bytes_per_second = Between(5e6, 1e8);
      path.delay = Chance(0.5) ? 0 : Between(0, 0.1);
      path.tells_of_stalls = Chance(0.8);
      if (Chance(0.2)) path.can_dial[Below(2)] = false;
    }
    return paths;
  }

  void SendSomething() {
    Side& side = network_.sides[Below(2)];
    if (side.is_stopped) return;
    if (Chance(0.1)) return side.Send({100}, true);
    for (uint32_t count = 1 + Below(6); count > 0; count--) {
      std::vector<uint32_t> lengths(Chance(0.5) ? 1 : 1 + Below(5));
      for (uint32_t& length : lengths) length = 80 + Below(lengths.size() == 1 ? kSegmentBytes : 5000);
      side.Send(lengths);
    }
  }

  // A reset may reach one end or both, and cuts off what was on its way at any segment.
  void Reset(SimulatedPath& path) {
    for (Wire& wire : path.wires) {
      const uint32_t unaware = Below(4);
      for (const uint32_t side : {0, 1}) {
        auto& packets = wire.toward[side];
        packets.resize(Below(packets.size() + 1));
        packets.push_back({.kind = Packet::kReset, .arrives_at = network_.now + (side == unaware ? Between(0, 3) : 0)});
      }
    }
  }

  void CauseFault() {
    SimulatedPath& path = network_.paths[Below(network_.paths.size())];
    const uint32_t side = Below(2);
    const double until = network_.now + Between(0, 2.5);
    const auto& old_reports = network_.old_reports[side];
    switch (Below(8)) {
      case 0: path.refuses_until = until; return Reset(path);
      case 1: path.dark_until[side] = until; return;
      case 2: path.dark_until = {until, until}; return;
      case 3:
        for (SimulatedPath& each : network_.paths) Reset(each);
        return;
      case 4: network_.sides[side].is_stopped ^= true; return;
      case 5: path.delay = Between(0, 0.15); return;
      case 6:
        // A report that took a slow strand arrives long after newer ones.
        if (!old_reports.empty()) network_.sides[side].channel.OnReport(old_reports[Below(old_reports.size())]);
        return;
      default: return Reset(path);
    }
  }

  void Step(Tally& tally) {
    network_.Step(kStepSeconds);
    for (Side& side : network_.sides) {
      Expect(side.loss.empty(), "a living peer was lost: " + side.loss);
      size_t kept = 0;
      for (auto& end : side.ends) kept += end.strand.ledger.kept_bytes();
      // Beyond the window lie only the last message to fit, and control messages.
      Expect(kept < kSettings.most_kept_bytes + kSegmentBytes + 20'000, "more is kept than the window allows");
      tally.full_windows += kept >= kSettings.most_kept_bytes;
    }
  }

  // All has arrived, nothing is held, and each rail that came back is in use again.
  bool IsSettled() {
    return network_.has_delivered_all() && std::ranges::all_of(network_.sides, [](const Side& side) {
             return side.unsent == 0 && std::ranges::all_of(side.ends, [](const auto& end) {
                      return end.strand.ledger.kept_bytes() == 0 &&
                             (end.strand.is_standby || end.strand.is_in_service());
                    });
           });
  }

  void Kill(Tally& tally) {
    // A late reset, or a path that is still dark, would hide the hang-up.
    for (int step = 0; step < 600; step++) Step(tally);
    const uint32_t victim = Below(2);
    network_.sides[victim].is_stopped = true;
    for (auto& end : network_.sides[victim].ends) end.Die();
    for (SimulatedPath& path : network_.paths) path.refuses_until = 1e9;
    Side& survivor = network_.sides[1 - victim];
    survivor.Send({kSegmentBytes});
    for (const double end = network_.now + 1.4; survivor.loss.empty(); network_.Step(kStepSeconds))
      Expect(network_.now < end, "a dead peer goes unnoticed");
    Expect(survivor.unsent == 0, "messages for a dead peer are still held");
    tally.deaths++;
  }

  std::mt19937 random_;
  SimulatedNetwork network_;
};

// Sends calls of one size, one after the other, and gives the mean seconds of one.
double TimeCalls(SimulatedNetwork& network, size_t bytes, double seconds) {
  const double start = network.now;
  size_t calls = 0;
  for (; network.now < start + seconds; calls++) {
    for (size_t sent = 0; sent < bytes; sent += kSegmentBytes)
      network.sides[0].Send({static_cast<uint32_t>(std::min<size_t>(kSegmentBytes, bytes - sent))});
    while (!network.has_delivered_all()) network.Step(20e-6);
  }
  return (network.now - start) / static_cast<double>(calls);
}

std::vector<SimulatedPath> PathsOf(const std::vector<double>& gigabits) {
  std::vector<SimulatedPath> paths;
  for (const double rate : gigabits) paths.push_back({.bytes_per_second = rate * 1e9 / 8, .delay = 10e-6});
  return paths;
}

class Simulations final : public PluginTable {
 public:
  const Methods& methods() const override {
    using S = Simulations;
    static const auto& kMethods = *new Methods{
        {"schedules", Invoke<&S::Schedules>}, {"speed", Invoke<&S::Speed>}, {"events", Invoke<&S::Events>}};
    return kMethods;
  }

 private:
  // From (count).
  Value Schedules(const Arguments& arguments) {
    Tally tally;
    for (uint32_t seed = 0; seed < arguments[0].Index(); seed++) {
      try {
        Schedule(pool_, seed).Run(tally);
      } catch (const std::exception& error) {
        throw std::runtime_error("seed " + std::to_string(seed) + ": " + error.what());
      }
    }
    return Value::Record({{"segments", tally.segments},
                          {"resentBytes", tally.resent_bytes},
                          {"reconnections", tally.reconnections},
                          {"crossedDials", tally.crossed_dials},
                          {"fullWindows", tally.full_windows},
                          {"deaths", tally.deaths}});
  }

  // From (bytes of a call, the rails' speeds at first, their speeds later). All speeds are in gigabits a second.
  double Speed(const Arguments& arguments) {
    const size_t bytes = arguments[0].Count();
    const auto before = arguments[1].Elements<double>(), after = arguments[2].Elements<double>();
    SimulatedNetwork network(pool_, 1, PathsOf(before));
    TimeCalls(network, bytes, 0.5);
    for (size_t i = 0; i < after.size(); i++) network.paths[i].bytes_per_second = after[i] * 1e9 / 8;
    if (after != before) TimeCalls(network, bytes, 3);
    return static_cast<double>(bytes) * 8e-9 / TimeCalls(network, bytes, 1.5);
  }

  // A rail goes dark for 3 s, and later the other is reset.
  Value Events(const Arguments&) {
    SimulatedNetwork network(pool_, 1, PathsOf({1, 1}));
    TimeCalls(network, 1 << 20, 0.2);
    network.paths[1].dark_until = {network.now + 3, network.now + 3};
    const double interrupted = TimeCalls(network, 1 << 20, 1e-9);
    TimeCalls(network, 1 << 20, 4);
    for (auto& packets : network.paths[0].wires.front().toward) packets.assign({{Packet::kReset}});
    TimeCalls(network, 1 << 20, 1);
    return Value::Record({{"interruptedCallSeconds", interrupted}, {"log", Value::ListOf(network.sides[0].log)}});
  }

  BufferPool pool_{256 << 10};
};

}  // namespace
}  // namespace sealring

extern "C" [[gnu::visibility("default")]] const sealring::Plugin* sealring_plugin() {
  return sealring::PluginTable::Entry<sealring::Simulations>();
}
