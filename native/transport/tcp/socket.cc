#include "transport/tcp/socket.h"

#include <linux/sockios.h>
#include <linux/tcp.h>
#include <netdb.h>
#include <sys/ioctl.h>

#include <cstring>
#include <system_error>
#include <vector>

#include "failure.h"

namespace sealring {
namespace {

Endpoint Ask(decltype(getsockname) query, const Descriptor& socket) {
  Endpoint endpoint;
  query(socket.get(), reinterpret_cast<sockaddr*>(&endpoint.storage), &endpoint.length);
  return endpoint;
}

}  // namespace

Endpoint Endpoint::Parse(const std::string& address, uint16_t port) {
  addrinfo hints{}, *found = nullptr;
  hints.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV;
  if (getaddrinfo(address.c_str(), std::to_string(port).c_str(), &hints, &found) != 0) {
    throw Failure(Code::kConfig, address + " is no IP address");
  }
  Endpoint endpoint;
  endpoint.length = found->ai_addrlen;
  std::memcpy(&endpoint.storage, found->ai_addr, endpoint.length);
  freeaddrinfo(found);
  return endpoint;
}

Endpoint Endpoint::LocalOf(const Descriptor& socket) { return Ask(getsockname, socket); }
Endpoint Endpoint::PeerOf(const Descriptor& socket) { return Ask(getpeername, socket); }

std::string Endpoint::Address() const {
  char text[NI_MAXHOST] = "";
  getnameinfo(raw(), length, text, sizeof text, nullptr, 0, NI_NUMERICHOST);
  // A socket that takes both families shows IPv4 peers as ::ffff:a.b.c.d.
  const std::string address = text;
  return address.starts_with("::ffff:") && address.find('.') != std::string::npos ? address.substr(7) : address;
}

// The port lies at the same place in both families.
uint16_t Endpoint::Port() const { return ntohs(reinterpret_cast<const sockaddr_in*>(&storage)->sin_port); }

Descriptor OpenSocket(const Endpoint& endpoint) {
  return Descriptor(socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

void SetOption(const Descriptor& socket, int level, int name, int value) {
  setsockopt(socket.get(), level, name, &value, sizeof value);
}

bool SetCongestionControl(const Descriptor& socket, const std::string& name) {
  return setsockopt(socket.get(), IPPROTO_TCP, TCP_CONGESTION, name.data(), static_cast<socklen_t>(name.size())) == 0;
}

std::string ErrorText(int number) { return std::generic_category().message(number); }

void Abort(Descriptor& socket) {
  const linger at_once{.l_onoff = 1, .l_linger = 0};
  if (socket) setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  socket = {};
}

bool SendGreeting(const Descriptor& socket, const void* bytes, size_t count, size_t total) {
  std::vector<uint8_t> padded(total);
  std::memcpy(padded.data(), bytes, count);
  return send(socket.get(), padded.data(), total, MSG_NOSIGNAL) == static_cast<ssize_t>(total);
}

ssize_t ReadGreeting(const Descriptor& socket, void* bytes, size_t count, size_t total, size_t& received) {
  uint8_t padding[16 << 10];
  const ssize_t result = received < count
                             ? recv(socket.get(), static_cast<uint8_t*>(bytes) + received, count - received, 0)
                             : recv(socket.get(), padding, std::min(sizeof padding, total - received), 0);
  if (result > 0) received += static_cast<size_t>(result);
  return result;
}

Measurements Measure(const Descriptor& socket) {
  tcp_info info{};
  socklen_t length = sizeof info;
  getsockopt(socket.get(), IPPROTO_TCP, TCP_INFO, &info, &length);
  const auto seconds = [](uint64_t microseconds) { return static_cast<double>(microseconds) / 1e6; };
  return {.round_trip_seconds = seconds(std::min(info.tcpi_min_rtt, info.tcpi_rtt)),
          .patience_seconds = seconds(info.tcpi_rtt + uint64_t{4} * info.tcpi_rttvar),
          .busy_seconds = seconds(info.tcpi_busy_time),
          .buffer_bound_seconds = seconds(info.tcpi_rwnd_limited + info.tcpi_sndbuf_limited),
          .receiver_bound_seconds = seconds(info.tcpi_rwnd_limited),
          .delivery_bytes_per_second = static_cast<double>(info.tcpi_delivery_rate),
          .delivered_bytes = info.tcpi_bytes_acked,
          .packet_bytes = info.tcpi_snd_mss,
          .route_mtu = info.tcpi_pmtu,
          .has_undelivered = info.tcpi_unacked > 0 || info.tcpi_notsent_bytes > 0,
          .ignores_probes = info.tcpi_probes > 1 || info.tcpi_retransmits > 1,
          .is_starting_slowly = info.tcpi_snd_cwnd < info.tcpi_snd_ssthresh};
}

size_t UndeliveredBytes(const Descriptor& socket) {
  int bytes = 0;
  ioctl(socket.get(), SIOCOUTQ, &bytes);
  return static_cast<size_t>(bytes);
}

}  // namespace sealring
