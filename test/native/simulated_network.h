// Two channels, and a network between them whose clock, speed and faults belong to a test.
#pragma once

#include <cstring>
#include <deque>
#include <list>
#include <numeric>
#include <random>
#include <stdexcept>

#include "transport/channel/channel.h"

namespace sealring {

inline void Expect(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error(what);
}

// A simulated segment begins with this.
struct Label {
  uint32_t id, bytes;
};

struct Packet {
  enum Kind { kSegment, kReport, kHello, kWelcome, kRefusal, kReset, kHangUp } kind;
  size_t bytes = 0;
  uint32_t number = 0;  // A segment's id, or a hello's generation.
  std::vector<Standing> standings{};
  double arrives_at = 0;
};

// A connection. Its packets keep their order, and wait while the path is dark.
struct Wire {
  std::array<std::deque<Packet>, 2> toward{};
  std::array<bool, 2> is_closed{};
  uint32_t generation = 0;  // Of its hello.
};

struct SimulatedPath {
  double bytes_per_second = 1e8, delay = 1e-4;
  std::array<double, 2> dark_until{};  // By the side that packets go to.
  double refuses_until = 0;
  std::array<bool, 2> can_dial{true, true};
  bool tells_of_stalls = true;  // A proxy that swallows bytes does not.
  std::array<double, 2> busy_until{};
  std::list<Wire> wires{};
};

class SimulatedNetwork {
 public:
  class Side;

  class End final : public Carrier {
   public:
    End(Side& side, SimulatedPath& path, uint32_t number)
        : strand(side.channel.AddStrand(number * kStrandsPerPath, number, "rail" + std::to_string(number), *this)),
          side_(side),
          path_(path),
          me_(side.rank) {}

    void Write(Message message, Message report) override {
      Expect(open_ && HasRoom(), "a write without room");
      for (auto rest = message.bytes; !rest.empty();) {
        Label label;
        std::memcpy(&label, rest.data(), sizeof label);
        Expect(label.bytes >= sizeof label && label.bytes <= rest.size(), "a message begins inside a segment");
        Put(*open_, {Packet::kSegment, label.bytes, label.id});
        rest = rest.subspan(label.bytes);
      }
      if (!report.bytes.empty()) Put(*open_, {Packet::kReport, report.bytes.size(), 0, side_.last_report});
    }
    bool HasRoom() const override { return Undelivered() < (384 << 10); }
    void Close() override { Drop(open_); }
    void SetDialling(Dialling dialling) override {
      dials_ = dialling != Dialling::kNo && path_.can_dial[me_];
      if (!dials_) Drop(dial_);
    }
    bool CanReconnect() const override { return true; }
    Flow MeasureFlow(double) override { return {Undelivered()}; }
    Health Inspect(double now) override {
      const auto& sent = open_->toward[1 - me_];
      return {path_.tells_of_stalls && !sent.empty() && now > sent.front().arrives_at + 0.4, arrivals_, 0};
    }

    void Step() {
      const double now = side_.Time();
      if (dial_ && now > dial_deadline_) Drop(dial_);
      if (dials_ && !dial_ && now >= next_dial_) Dial(now);
      for (Wire& wire : path_.wires) {
        auto& packets = wire.toward[me_];
        while (!packets.empty() && now >= std::max(packets.front().arrives_at, path_.dark_until[me_])) {
          const Packet packet = std::move(packets.front());
          packets.pop_front();
          if (!wire.is_closed[me_]) Take(wire, packet);
        }
      }
      path_.wires.remove_if([](const Wire& wire) { return wire.is_closed[0] && wire.is_closed[1]; });
    }
    // As the kernel does for a process that has ended.
    void Die() {
      for (Wire& wire : path_.wires) Put(wire, {Packet::kHangUp});
    }

    Strand& strand;

   private:
    size_t Undelivered() const {
      size_t bytes = 0;
      if (!open_) return 0;
      for (const Packet& packet : open_->toward[1 - me_]) {
        // A packet that is on its way has partly arrived.
        const double left = (packet.arrives_at - side_.Time()) * path_.bytes_per_second;
        bytes += left > 0 ? std::min(packet.bytes, static_cast<size_t>(left)) : packet.bytes;
      }
      return bytes;
    }

    void Put(Wire& wire, Packet packet) {
      double& busy = path_.busy_until[me_];
      busy = std::max(busy, side_.Time()) + static_cast<double>(packet.bytes) / path_.bytes_per_second;
      packet.arrives_at = busy + path_.delay;
      wire.toward[1 - me_].push_back(std::move(packet));
    }

    void Drop(Wire*& wire) {
      if (!wire) return;
      wire->is_closed[me_] = true;
      Put(*std::exchange(wire, nullptr), {Packet::kReset});
    }

    void Dial(double now) {
      next_dial_ = now + std::uniform_real_distribution(0.0, 0.2)(side_.network.random);
      if (now < std::max(path_.dark_until[0], path_.dark_until[1]))
        return side_.channel.OnDialFailed(strand, "silence");
      if (now < path_.refuses_until) {
        side_.channel.OnDialFailed(strand, "refused");
        return side_.channel.OnRefused();
      }
      const uint32_t generation = side_.channel.Propose(strand);
      dial_ = &path_.wires.emplace_back(Wire{.generation = generation});
      dial_deadline_ = now + 1;
      Put(*dial_, {Packet::kHello, 64, generation, {strand.standing()}});
    }

    void Take(Wire& wire, const Packet& packet) {
      Channel& channel = side_.channel;
      if (packet.kind == Packet::kHello) {
        side_.network.crossed_dials += dial_ != nullptr;
        const bool is_welcome = channel.Accept(strand, packet.number, packet.standings[0].received);
        Put(wire, {is_welcome ? Packet::kWelcome : Packet::kRefusal, 48, 0, {strand.standing()}});
        wire.is_closed[me_] = !is_welcome;
        if (is_welcome) open_ = &wire;
      } else if (&wire == dial_) {
        Wire* dial = std::exchange(dial_, nullptr);
        if (packet.kind == Packet::kWelcome && channel.Confirm(strand, wire.generation, packet.standings[0])) {
          open_ = dial;
          return;
        }
        if (packet.kind == Packet::kRefusal) channel.OnReport(packet.standings);
        Drop(dial);
      } else if (&wire != open_) {
        wire.is_closed[me_] = true;
      } else if (packet.kind == Packet::kSegment) {
        arrivals_++;
        channel.OnSegment(strand, packet.bytes);
        side_.Deliver(packet.number);
        channel.AcknowledgeIfDue();
      } else if (packet.kind == Packet::kReport) {
        arrivals_++;
        side_.network.old_reports[me_].push_back(packet.standings);
        channel.OnReport(packet.standings);
      } else {
        if (packet.kind == Packet::kHangUp) channel.OnHangUp();
        channel.OnBroken(strand, "reset");
      }
    }

    Side& side_;
    SimulatedPath& path_;
    const uint32_t me_;
    Wire *open_ = nullptr, *dial_ = nullptr;
    bool dials_ = false;
    double next_dial_ = 0, dial_deadline_ = 0;
    uint64_t arrivals_ = 0;
  };

  class Side final : public Channel::Owner {
   public:
    Side(SimulatedNetwork& network, const ChannelSettings& settings)
        : network(network), rank(settings.rank), channel(settings, *this) {
      for (SimulatedPath& path : network.paths) ends.emplace_back(*this, path, ends.size());
    }

    // One message, of segments of these lengths.
    void Send(const std::vector<uint32_t>& lengths, bool is_control = false) {
      const size_t bytes = std::accumulate(lengths.begin(), lengths.end(), size_t{0});
      const Buffer buffer = network.pool.Take(bytes);
      uint8_t* at = buffer.data();
      for (const uint32_t length : lengths) {
        const Label label{segments_sent++, length};
        std::memcpy(std::exchange(at, at + length), &label, sizeof label);
      }
      Message message{buffer, {buffer.data(), bytes}, SendTicket(unsent)};
      is_control ? channel.SendControl(std::move(message)) : channel.SendFrame(std::move(message));
    }

    void Deliver(uint32_t id) {
      if (id >= has_come.size()) has_come.resize(id + 1);
      Expect(!has_come[id], "segment " + std::to_string(id) + " came twice");
      has_come[id] = true;
      segments_received++;
    }

    double Time() override { return network.now; }
    Message MakeReport(std::span<const Standing> standings, bool padded) override {
      last_report.assign(standings.begin(), standings.end());
      const size_t bytes = padded ? 128 << 10 : 100;
      const Buffer buffer = network.pool.Take(bytes);
      return {buffer, {buffer.data(), bytes}, {}};
    }
    void OnBusy() override { is_busy = true; }
    void OnLost(const Strand&, const std::string& cause) override { loss = cause; }
    void Log(const std::string& event) override { log.push_back(event); }
    void WriteFrame(Strand& strand, Message frame, Message report) override {
      strand.carrier.Write(std::move(frame), std::move(report));
    }

    SimulatedNetwork& network;
    const uint32_t rank;
    size_t unsent = 0;
    Channel channel;
    std::deque<End> ends;
    std::vector<Standing> last_report;
    std::vector<bool> has_come;
    uint32_t segments_sent = 0, segments_received = 0;
    bool is_busy = false, is_stopped = false;
    double next_tick = 0;
    std::string loss;
    std::vector<std::string> log;
  };

  SimulatedNetwork(BufferPool& pool, uint32_t seed, std::vector<SimulatedPath> its_paths, ChannelSettings settings = {})
      : pool(pool), random(seed), paths(std::move(its_paths)) {
    for (const uint32_t rank : {0, 1}) {
      settings.rank = rank;
      settings.peer = 1 - rank;
      sides.emplace_back(*this, settings);
    }
  }

  void Step(double seconds) {
    now += seconds;
    for (Side& side : sides) {
      if (side.is_stopped) continue;
      for (End& end : side.ends) end.Step();
      if (now >= side.next_tick) {
        side.next_tick = now + 0.05;
        side.channel.Tick();
      }
      // As in the product, a channel is polled only if it has asked for that.
      if (side.is_busy) side.channel.Poll();
      side.is_busy &= side.channel.is_busy();
    }
  }

  bool has_delivered_all() const {
    return sides[0].segments_sent == sides[1].segments_received && sides[1].segments_sent == sides[0].segments_received;
  }

  BufferPool& pool;
  std::mt19937 random;
  double now = 1;
  std::vector<SimulatedPath> paths;
  std::deque<Side> sides;
  std::array<std::vector<std::vector<Standing>>, 2> old_reports;  // By the side that got them.
  size_t crossed_dials = 0;
};

}  // namespace sealring
