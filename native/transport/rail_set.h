#pragma once

#include <memory>

#include <optional>

#include "transport/channel/peering_services.h"

namespace sealring {

struct PathStatus;

// All of a rank's rails, and the way to each peer: a channel with its strands, or else one rail that never breaks.
class RailSet {
 public:
  RailSet(uint32_t size, PeeringServices services);
  ~RailSet();

  size_t count() const { return shared_.rails.size(); }
  Rail& at(size_t index) const { return *shared_.rails.at(index); }
  uint64_t sent_bytes(size_t index) const;
  // In the order of peers. A peer that has no channel is listed once something has been sent to it.
  std::vector<PathStatus> Paths() const;

  size_t Add(std::unique_ptr<Rail> rail);
  // The peer's channel, which a rail makes by asking for it here, to add a strand.
  Peering& PeeringWith(uint32_t peer);
  // `routes[peer]` lists the rails that carry frames to that peer; its strands on other rails stand by. `control[peer]`
  // is the rail for control messages. `polled` are those on which frames may arrive. Until this is called, the first
  // rail serves for all.
  void SetRoutes(const std::vector<std::vector<uint32_t>>& routes, const std::vector<uint32_t>& control,
                 const std::vector<uint32_t>& polled);
  size_t IndexOf(const Rail& rail) const;
  size_t ControlRail(int peer) const { return routes_[peer].control; }
  bool Carries(const Rail& rail, int peer) const;
  // Whether this rank has sent `peer` anything, or has a connection to it.
  bool HasReached(int peer) const { return routes_[peer].reached; }
  void MarkReached(int peer) { routes_[peer].reached = true; }
  // Of the peer's channel.
  uint64_t SignsOfLife(uint32_t peer) const;
  bool IsRefusedBy(uint32_t peer) const;
  bool IsConnecting() const;
  // For a rank that is about to close: whether others still need it for their last words, for a while from the first
  // time that it asks. Two ranks may each relay for the other, so it cannot wait for ever.
  bool IsAwaitedAsRelay() const;

  void Send(int peer, Message message);
  // For control messages, which `sent_bytes` and the trace leave out. If the rail is part of the peer's channel, any
  // strand may carry the message.
  void SendOn(size_t index, int peer, Message message);

  bool PollFrames();
  bool PollAll();
  // Does what is due by the clock: dialling, heartbeats and checks on the strands.
  void Tick(double now);
  // Sleeps for this long, or until a socket that carries frames is ready, or `alarm` is readable.
  void Wait(double seconds, int alarm = -1);
  // Whether Wait() ends for anything that a rail of frames has to do.
  bool IsAwaitable() const;

 private:
  struct Route {
    std::unique_ptr<Peering> peering;
    std::optional<uint32_t> rail = 0;  // For frames, unless they go through the channel.
    uint32_t control = 0;
    bool reached = false;
    uint64_t sent_bytes = 0;  // On `rail`.
  };

  bool HasStrand(int peer, size_t rail) const;
  bool PollChannels();

  std::vector<Route> routes_;
  PeeringServices shared_;
  std::vector<Peering*> peerings_;
  std::vector<pollfd> descriptors_;
  double next_check_ = 0;
  mutable std::optional<double> relays_until_;
};

}  // namespace sealring
