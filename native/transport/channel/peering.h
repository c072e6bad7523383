// Connects a channel to the real world: the clock, the keys that seal its reports, the engine and the log.
#pragma once

#include "clock.h"
#include "transport/channel/channel.h"
#include "transport/channel/peering_services.h"

namespace sealring {

class Peering final : Channel::Owner {
 public:
  Peering(uint32_t peer, PeeringServices& services)
      : peer_(peer), services_(services), channel_({services.rank, peer, services.heartbeat_timeout}, *this) {}

  Channel& channel() { return channel_; }
  // Grows with each authentic report or hello that is news.
  uint64_t signs_of_life() const { return signs_of_life_; }

  // Takes what a carrier has read. Segments from a connection that has been closed are dropped: the peer sends them
  // again.
  void Receive(Strand& strand, Message message);
  // Once the carrier has put a new connection in place.
  void OnConnected(const Strand& strand);
  void OnGarbage(const Strand& strand) { services_.listener.OnGarbage(RailOf(strand), static_cast<int>(peer_)); }
  // For one that is listed as busy. False once it has left the list.
  bool StaysBusy() { return is_listed_ = channel_.is_busy(); }

 private:
  double Time() override { return Now(); }
  Message MakeReport(std::span<const Standing> standings, bool padded) override;
  void OnBusy() override;
  void OnLost(const Strand& strand, const std::string& cause) override;
  void Log(const std::string& event) override;
  void WriteFrame(Strand& strand, Message frame, Message report) override;

  bool OpenReport(Strand& strand, const Segment& report);
  Rail& RailOf(const Strand& strand) const { return *services_.rails[strand.rail]; }

  const uint32_t peer_;
  PeeringServices& services_;
  Channel channel_;
  uint64_t reports_sent_ = 0, next_new_report_ = 0, signs_of_life_ = 0;
  std::vector<Standing> standings_;
  bool is_listed_ = false;
};

}  // namespace sealring
