#include "transport/tcp/relay.h"

#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>

#include "thread.h"

namespace sealring {
namespace {

constexpr size_t kBufferBytes = 256 << 10;

}  // namespace

Relay::~Relay() {
  if (!thread_.joinable()) return;
  is_stopping_ = true;
  eventfd_write(bell_.get(), 1);
  thread_.join();
}

void Relay::Take(Caller caller) {
  if (!bell_) bell_ = Descriptor(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!bell_) return Abort(caller.socket);
  if (!thread_.joinable()) thread_ = StartThread("sealring-relay", [this] { Run(); });
  const std::lock_guard lock(mutex_);
  callers_.push_back(std::move(caller));
  eventfd_write(bell_.get(), 1);
}

void Relay::Join(Caller caller) {
  const auto [from, to] = std::pair(caller.hello.from, caller.hello.detail);
  Splice& splice = splices_[{std::min(from, to), std::max(from, to), caller.hello.path}];
  End& own = splice[from > to];
  // A rank that calls again has given its old connection up. The reset makes the other rank call again too.
  if (own.socket) {
    for (End& end : splice) Abort(end.socket);
    splice = {};
  }
  SetOption(caller.socket, IPPROTO_TCP, TCP_NODELAY, 1);
  if (!congestion_control_.empty()) sealring::SetCongestionControl(caller.socket, congestion_control_);
  own = {std::move(caller.socket), std::vector<uint8_t>(kBufferBytes)};
}

// False if either connection has broken. An orderly close is passed on as such, as the ranks tell the two apart.
bool Relay::Copy(End& from, End& to) {
  if (!from.socket || from.has_hung_up) return true;
  if (from.begin == from.end) {
    const ssize_t count = recv(from.socket.get(), from.bytes.data(), from.bytes.size(), 0);
    if (count < 0) return WouldBlock();
    if (count == 0) return from.has_hung_up = to.socket && shutdown(to.socket.get(), SHUT_WR) == 0;
    from.begin = 0;
    from.end = static_cast<size_t>(count);
  }
  if (!to.socket) return true;
  const ssize_t count = send(to.socket.get(), from.bytes.data() + from.begin, from.end - from.begin, MSG_NOSIGNAL);
  if (count > 0) from.begin += static_cast<size_t>(count);
  return count > 0 || WouldBlock();
}

void Relay::Run() {
  std::vector<pollfd> ready;
  while (!is_stopping_) {
    ready.assign({{bell_.get(), POLLIN, 0}});
    for (const auto& [key, splice] : splices_) {
      for (const int side : {0, 1}) {
        const End &own = splice[side], &other = splice[1 - side];
        const int events =
            (own.begin == own.end && !own.has_hung_up ? POLLIN : 0) | (other.begin < other.end ? POLLOUT : 0);
        ready.push_back({own.socket.get(), static_cast<short>(events), 0});
      }
    }
    poll(ready.data(), ready.size(), -1);

    const pollfd* events = &ready[1];
    for (auto entry = splices_.begin(); entry != splices_.end(); events += 2) {
      auto& [a, b] = entry->second;
      const int happened = events[0].revents | events[1].revents;
      const bool works = !happened || (Copy(a, b) && Copy(b, a) && !(happened & POLLERR));
      if (!works) {
        for (End& end : entry->second) Abort(end.socket);
      }
      entry = works && !(a.has_hung_up && b.has_hung_up) ? std::next(entry) : splices_.erase(entry);
    }
    if (eventfd_t rings; ready[0].revents && eventfd_read(bell_.get(), &rings) == 0) {
      const std::lock_guard lock(mutex_);
      for (Caller& caller : std::exchange(callers_, {})) Join(std::move(caller));
    }
    is_splicing_ = std::ranges::any_of(
        splices_, [](const auto& entry) { return entry.second[0].socket && entry.second[1].socket; });
  }
}

}  // namespace sealring
