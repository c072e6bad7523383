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

// Closes with a reset, which drops what is unsent. An orderly close would tell the peer that this process is gone.
void Abort(Descriptor& socket);
// Sends `bytes` and then zeros, `total` in all, in one piece. A new socket has room for that.
bool SendGreeting(const Descriptor& socket, const void* bytes, size_t count, size_t total);
// Reads on from `received` in what SendGreeting() sent, and never past its end. The result is that of recv().
ssize_t ReadGreeting(const Descriptor& socket, void* bytes, size_t count, size_t total, size_t& received);

// What the kernel has measured of a connection. The times are totals.
struct Measurements {
  double round_trip_seconds;      // The shortest.
  double patience_seconds;        // What a round trip may take now, with the queues on the way.
  double busy_seconds;            // With bytes waiting to be sent or acknowledged.
  double buffer_bound_seconds;    // Held up by the size of this socket's buffer or the peer's, and not by the network.
  double receiver_bound_seconds;  // The part of that which is the peer's.
  double delivery_bytes_per_second;  // The latest estimate.
  uint64_t delivered_bytes;
  uint32_t packet_bytes;  // The payload of a full packet.
  uint32_t route_mtu;
  bool has_undelivered;
  bool ignores_probes;  // The peer's host does not even say that its buffer is full.
  bool is_starting_slowly;
};
Measurements Measure(const Descriptor& socket);
// Written, and not yet acknowledged by the peer's host. It costs less than Measure().
size_t UndeliveredBytes(const Descriptor& socket);

}  // namespace sealring
