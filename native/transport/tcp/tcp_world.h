// What the socket rails of one world share, and how a path over them is described.
#pragma once

#include <optional>

#include "transport/tcp/inbox.h"

namespace sealring {

class TcpRail;

struct TcpWorld {
  TcpWorld(std::span<const uint8_t> key, uint32_t rank, uint32_t size) : rank(rank), inbox(key, rank, size) {}

  // Completes a hello from this rank.
  Hello Sign(Hello hello) {
    hello.from = rank;
    hello.serial = serials[hello.to]++;
    hello.mac = inbox.key().Sign(hello);
    return hello;
  }

  const uint32_t rank;
  Inbox inbox;
  std::string congestion_control;                                 // Empty for the system's.
  std::map<uint32_t, uint32_t> serials;                           // By peer.
  std::map<std::pair<uint32_t, uint8_t>, TcpRail*> rail_of_path;  // By peer and path.
};

// One way to a peer.
struct Path {
  uint32_t peer;
  uint8_t number;                      // Both ends number their paths alike.
  std::optional<Endpoint> endpoint{};  // Absent if only the peer can dial.
  std::optional<uint32_t> relay{};     // The rank at `endpoint`, if that is not the peer.
  uint32_t mtu = 0;                    // Set if the path drops longer packets without a word.
  bool is_striped = false;             // Whether other paths share the load.
  bool has_lifeline = false;
};

}  // namespace sealring
