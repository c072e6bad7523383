#include "transport/tcp_congestion.h"

#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <string_view>

namespace sealring {
namespace {

std::vector<int> Descriptors() {
  std::vector<int> descriptors;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd", ignored)) {
    descriptors.push_back(std::atoi(entry.path().filename().c_str()));
  }
  return descriptors;
}

std::optional<sockaddr_in> AddressBy(decltype(getsockname) query, int descriptor) {
  sockaddr_in address{};
  socklen_t length = sizeof address;
  if (query(descriptor, reinterpret_cast<sockaddr*>(&address), &length) != 0) return std::nullopt;
  return address.sin_family == AF_INET ? std::optional(address) : std::nullopt;
}

void Unpace(int descriptor) {
  const char* keep = std::getenv("SEALRING_KEEP_BBR");
  char current[17] = {};
  socklen_t length = sizeof current - 1;
  getsockopt(descriptor, IPPROTO_TCP, TCP_CONGESTION, current, &length);
  if ((keep && std::string_view(keep) == "1") || !std::string_view(current).starts_with("bbr")) return;
  // Any user may choose Reno. CUBIC leaves slow start with a window too small for the slices in flight.
  constexpr std::string_view kReno = "reno";
  setsockopt(descriptor, IPPROTO_TCP, TCP_CONGESTION, kReno.data(), kReno.size());
}

}  // namespace

std::vector<int> ListeningSockets() {
  std::vector<int> descriptors = Descriptors();
  std::erase_if(descriptors, [](int descriptor) {
    int listening = 0;
    socklen_t length = sizeof listening;
    return getsockopt(descriptor, SOL_SOCKET, SO_ACCEPTCONN, &listening, &length) != 0 || !listening;
  });
  return descriptors;
}

std::optional<sockaddr_in> UnpaceNewListener(const std::vector<int>& before) {
  for (const int descriptor : ListeningSockets()) {
    const auto address = AddressBy(getsockname, descriptor);
    if (!address || std::ranges::count(before, descriptor) > 0) continue;
    Unpace(descriptor);
    return address;
  }
  return std::nullopt;
}

bool UnpaceConnectionsTo(const sockaddr_in& listener) {
  bool found = false;
  for (const int descriptor : Descriptors()) {
    const auto peer = AddressBy(getpeername, descriptor);
    if (!peer || peer->sin_port != listener.sin_port || peer->sin_addr.s_addr != listener.sin_addr.s_addr) continue;
    Unpace(descriptor);
    found = true;
  }
  return found;
}

}  // namespace sealring
