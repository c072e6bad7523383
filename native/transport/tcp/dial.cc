#include "transport/tcp/dial.h"

namespace sealring {

Dial::Dial(const Endpoint& endpoint, const Hello& hello) : socket_(OpenSocket(endpoint)), hello_(hello) {
  // Otherwise a port that the kernel picks for this socket could not be listened on by a rank that starts later.
  if (socket_) SetOption(socket_, SOL_SOCKET, SO_REUSEADDR, 1);
  if (!socket_ || (connect(socket_.get(), endpoint.raw(), endpoint.length) != 0 && errno != EINPROGRESS)) {
    Fail(ErrorText(errno));
  }
}

Dial::State Dial::Fail(std::string problem) {
  problem_ = std::move(problem);
  socket_ = {};
  return state_ = State::kFailed;
}

Dial::State Dial::Advance(const HelloKey& key) {
  if (state_ == State::kConnecting) {
    // Until the socket is connected this would block, and afterwards it has room for the whole hello.
    if (send(socket_.get(), &hello_, sizeof hello_, MSG_NOSIGNAL) < 0)
      return WouldBlock() ? state_ : Fail(ErrorText(errno));
    state_ = State::kGreeting;
  }
  if (state_ != State::kGreeting) return state_;
  const ssize_t count = recv(socket_.get(), answer_.data() + received_, answer_.size() - received_, 0);
  if (count < 0 && WouldBlock()) return state_;
  if (count <= 0) return Fail("what listens there hung up");
  received_ += static_cast<size_t>(count);
  if (received_ < answer_.size()) return state_;
  if (key.Verify(HelloKey::Meaning::kWelcome, hello_, answer_)) return state_ = State::kWelcomed;
  if (key.Verify(HelloKey::Meaning::kCrossed, hello_, answer_)) return state_ = State::kCrossed;
  return Fail("what listens there is not a rank of this job");
}

}  // namespace sealring
