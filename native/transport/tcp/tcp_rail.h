// The socket rail: the connections that leave through one network interface. They are made when first needed, so a rank
// has sockets only for the peers that it uses.
#pragma once

#include <map>
#include <optional>

#include "transport/tcp/connection.h"
#include "transport/tcp/dial.h"
#include "transport/tcp/inbox.h"

namespace sealring {

class TcpRail;

// What the socket rails of one world share.
struct TcpWorld {
  TcpWorld(std::span<const uint8_t> key, uint32_t rank, uint32_t size) : rank(rank), inbox(key, rank, size) {}

  const uint32_t rank;
  Inbox inbox;
  std::string congestion_control;  // Empty for the system's.
  double connect_seconds = 8;
  std::map<std::pair<uint32_t, uint8_t>, TcpRail*> rail_of_path;  // By peer and path.
};

// One way to a peer.
struct Path {
  uint8_t number;                    // Both ends number their paths alike.
  std::optional<Endpoint> endpoint;  // Absent if only the peer can dial.
  bool striped;                      // Whether other paths share the load.
};

class TcpRail final : public Rail {
 public:
  TcpRail(std::string name, std::shared_ptr<TcpWorld> world, BufferPool& pool, RailListener& listener)
      : Rail(std::move(name), pool, listener), world_(std::move(world)) {}

  void AddPath(int peer, const Path& path);
  // Begins to connect without waiting for a message to send.
  void Connect(int peer);
  bool is_connecting() const { return !connecting_.empty(); }

  void Send(int peer, Message message) override;
  bool Poll() override;
  bool IsBackedUp(int peer) const override;
  uint64_t Arrivals(int peer) const override;
  void ListDescriptors(std::vector<pollfd>& descriptors) const override;
  bool IsAwaitable() const override { return connecting_.empty(); }
  void AwaitWholeSegments(bool on) override;

 private:
  static constexpr size_t kMostStreams = 8;

  // One of a path's connections, through all its states.
  struct Stream {
    const int peer;
    const uint8_t number;
    Connection connection;
    double deadline;
    std::optional<Dial> dial{};
    double next_dial = 0;
    int failed_dials = 0;
  };
  struct Peer {
    Path path;
    std::vector<std::unique_ptr<Stream>> streams{};
    size_t turn = 0;
    Measurements last{};
  };

  Stream& StreamTo(int peer, size_t number);
  void Admit(Caller caller);
  bool AdvanceDial(Stream& stream, double now);
  void Open(Stream& stream, Descriptor socket);
  bool PollOpenStreams();
  void WidenLongPaths(double now);

  const std::shared_ptr<TcpWorld> world_;
  std::map<int, Peer> peers_;
  std::vector<Stream*> connecting_, open_;
  std::vector<pollfd> ready_;
  double next_widening_ = 0;
};

}  // namespace sealring
