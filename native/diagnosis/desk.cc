#include "diagnosis/desk.h"

#include <sys/socket.h>
#include <sys/un.h>

#include "transport/tcp/socket.h"

namespace sealring {
namespace {

constexpr size_t kMostCallers = 16;
constexpr double kLongestVisitSeconds = 10;

bool IsOwnUser(const Descriptor& socket) {
  ucred peer{};
  socklen_t length = sizeof peer;
  return getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &length) == 0 && peer.uid == geteuid();
}

}  // namespace

Desk::Desk(const std::string& path) : listener_(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) {
  sockaddr_un address{AF_UNIX, {}};
  if (path.size() >= sizeof address.sun_path) throw Failure(Code::kConfig, path + " is too long a path for a socket");
  path.copy(address.sun_path, path.size());
  if (!listener_ || bind(listener_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener_.get(), SOMAXCONN) != 0) {
    throw Failure(Code::kConfig, "cannot listen at " + path + ": " + ErrorText(errno));
  }
}

void Desk::Admit(double now) {
  for (size_t room = kMostCallers - callers_.size(); room > 0; room--) {
    Descriptor socket(accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket) return;
    if (IsOwnUser(socket) && send(socket.get(), "?", 1, MSG_NOSIGNAL) == 1)
      callers_.push_back({std::move(socket), now});
  }
}

bool Desk::Attend(Caller& caller, double now) {
  if (now > caller.came_at + kLongestVisitSeconds) return false;
  if (!caller.answer.empty()) {
    const auto rest = std::span(caller.answer).subspan(caller.written);
    const ssize_t written = send(caller.socket.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    return written < 0 ? WouldBlock() : (caller.written += static_cast<size_t>(written)) < caller.answer.size();
  }
  if (!std::isinf(caller.asked_at)) return true;
  char question;
  const ssize_t got = recv(caller.socket.get(), &question, 1, 0);
  if (got > 0) caller.asked_at = now;
  return got > 0 || (got < 0 && WouldBlock());
}

double Desk::Serve(double now) {
  Admit(now);
  callers_.remove_if([&](Caller& caller) { return !Attend(caller, now); });
  double oldest = INFINITY;
  for (const Caller& caller : callers_) {
    if (caller.answer.empty()) oldest = std::min(oldest, caller.asked_at);
  }
  return oldest;
}

void Desk::Answer(double asked_by, const Value& answer) {
  callers_.remove_if([&](Caller& caller) {
    if (caller.asked_at > asked_by || !caller.answer.empty()) return false;
    caller.answer.assign(answer.bytes().begin(), answer.bytes().end());
    return !Attend(caller, asked_by);
  });
}

}  // namespace sealring
