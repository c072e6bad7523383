#include "transport/tcp/dial.h"

#include <netinet/tcp.h>

namespace sealring {

Dial::Dial(const Endpoint& endpoint, uint32_t mtu) : endpoint_(endpoint), socket_(OpenSocket(endpoint)) {
  if (!socket_) {
    Fail(ErrorText(errno), false);
    return;
  }
  // Otherwise a port that the kernel picks for this socket could not be listened on by a rank that starts later.
  SetOption(socket_, SOL_SOCKET, SO_REUSEADDR, 1);
  SetOption(socket_, IPPROTO_TCP, TCP_NODELAY, 1);
  const int header_bytes = endpoint.storage.ss_family == AF_INET6 ? 60 : 40;
  // The kernel takes no greater value, though loopback's MTU is.
  if (mtu > 0) SetOption(socket_, IPPROTO_TCP, TCP_MAXSEG, std::min(static_cast<int>(mtu) - header_bytes, INT16_MAX));
  if (connect(socket_.get(), endpoint.raw(), endpoint.length) != 0 && errno != EINPROGRESS)
    Fail(ErrorText(errno), errno == ECONNREFUSED);
}

Dial::State Dial::Fail(std::string problem, bool was_refused) {
  problem_ = std::move(problem);
  was_refused_ = was_refused;
  Abort(socket_);
  return state_ = State::kFailed;
}

void Dial::Tell(const Hello& hello) {
  if (state_ != State::kConnected) return;
  if (!SendGreeting(socket_, &hello, sizeof hello, sizeof hello + hello.padding())) Fail(ErrorText(errno), false);
}

void Dial::Greet(const Hello& hello) {
  Tell(hello_ = hello);
  if (state_ == State::kConnected) state_ = State::kGreeting;
}

// True once all has come.
bool Dial::Read(void* bytes, size_t count, size_t total) {
  while (received_ < total) {
    const ssize_t result = ReadGreeting(socket_, bytes, count, total, received_);
    if (result > 0) continue;
    if (result == 0 || !WouldBlock()) Fail("what listens there hung up", true);
    return false;
  }
  return true;
}

Dial::State Dial::Advance(const HelloKey& key) {
  switch (state_) {
    case State::kConnecting:
      // Asking again gives the outcome of the first call.
      if (connect(socket_.get(), endpoint_.raw(), endpoint_.length) == 0 || errno == EISCONN)
        return state_ = State::kConnected;
      return errno == EALREADY || errno == EINTR ? state_ : Fail(ErrorText(errno), errno == ECONNREFUSED);
    case State::kGreeting:
      if (!Read(&answer_, sizeof answer_, AnswerBytesFor(hello_))) return state_;
      if (key.Verify(hello_, &answer_)) return state_ = State::kAnswered;
      return Fail("what listens there is not a rank of this job", true);
    case State::kAwaitingHello: return Read(&hello_, sizeof hello_, sizeof hello_) ? state_ = State::kCalled : state_;
    default: return state_;
  }
}

}  // namespace sealring
