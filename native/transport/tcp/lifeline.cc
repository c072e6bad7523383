#include "transport/tcp/lifeline.h"

#include <netinet/tcp.h>

namespace sealring {
namespace {

constexpr double kDialSeconds = 4;
// Keeps a NAT from forgetting the connection.
constexpr int kKeepAliveSeconds = 25;

}  // namespace

void Lifeline::Keep(Descriptor socket) {
  Abort(socket_);
  socket_ = std::move(socket);
  SetOption(socket_, SOL_SOCKET, SO_KEEPALIVE, 1);
  SetOption(socket_, IPPROTO_TCP, TCP_KEEPIDLE, kKeepAliveSeconds);
  is_due_ = false;
  dial_.reset();
}

void Lifeline::Adopt(Descriptor socket) {
  dials_ = false;
  Keep(std::move(socket));
}

void Lifeline::AdvanceDial(TcpWorld& world, const Path& path, double now) {
  if (!is_due_) return;
  if (now >= next_dial_) {
    if (dial_) {
      dial_.reset();
      return;
    }
    next_dial_ = now + kDialSeconds;
    dial_.emplace(*path.endpoint);
  }
  if (!dial_) return;
  const Dial::State state = dial_->Advance(world.inbox.key());
  if (state == Dial::State::kConnected)
    dial_->Greet(world.Sign({.purpose = Hello::Purpose::kLifeline, .path = path.number, .to = path.peer}));
  if (state == Dial::State::kAnswered) Keep(std::move(dial_->socket()));
  if (state == Dial::State::kFailed) dial_.reset();
}

bool Lifeline::HasHungUp() {
  if (!socket_) return false;
  uint8_t byte;
  const ssize_t count = recv(socket_.get(), &byte, 1, 0);
  if (count < 0 && WouldBlock()) return false;
  Abort(socket_);
  is_due_ = dials_;
  return count == 0;
}

}  // namespace sealring
