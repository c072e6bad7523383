// One attempt to reach a peer: connecting, sending the hello, and checking the answer.
#pragma once

#include "transport/tcp/hello.h"
#include "transport/tcp/socket.h"

namespace sealring {

class Dial {
 public:
  enum class State { kConnecting, kGreeting, kWelcomed, kCrossed, kFailed };

  Dial(const Endpoint& endpoint, const Hello& hello);

  State Advance(const HelloKey& key);
  Descriptor& socket() { return socket_; }
  const std::string& problem() const { return problem_; }

 private:
  State Fail(std::string problem);

  Descriptor socket_;
  Hello hello_;
  State state_ = State::kConnecting;
  Mac answer_{};
  size_t received_ = 0;
  std::string problem_;
};

}  // namespace sealring
