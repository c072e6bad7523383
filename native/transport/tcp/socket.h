// Sockets and their addresses, without blocking.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <string>

#include "descriptor.h"

namespace sealring {

// An IPv4 or IPv6 address, and a port.
struct Endpoint {
  // `address` is in numbers, since looking a name up could block.
  static Endpoint Parse(const std::string& address, uint16_t port);
  static Endpoint LocalOf(const Descriptor& socket);
  static Endpoint PeerOf(const Descriptor& socket);

  const sockaddr* raw() const { return reinterpret_cast<const sockaddr*>(&storage); }
  std::string Address() const;
  uint16_t Port() const;

  sockaddr_storage storage{};
  socklen_t length = sizeof storage;
};

Descriptor OpenSocket(const Endpoint& endpoint);
void SetOption(const Descriptor& socket, int level, int name, int value);
// False if the kernel lacks this algorithm, or does not let this user choose it.
bool SetCongestionControl(const Descriptor& socket, const std::string& name);
// Whether the last call failed only because it would have had to wait.
inline bool WouldBlock() { return errno == EAGAIN || errno == EINTR; }
std::string ErrorText(int number);

// What the kernel has measured of a connection. The times are totals.
struct Measurements {
  double round_trip_seconds;    // The shortest.
  double busy_seconds;          // With bytes waiting to be sent or acknowledged.
  double buffer_bound_seconds;  // Held up by the size of this socket's buffer or the peer's, and not by the network.
};
Measurements Measure(const Descriptor& socket);

}  // namespace sealring
