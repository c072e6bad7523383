// One attempt to reach a peer: connecting, sending the hello, and checking the answer.
#pragma once

#include "transport/tcp/hello.h"
#include "transport/tcp/socket.h"

namespace sealring {

class Dial {
 public:
  enum class State { kConnecting, kConnected, kGreeting, kAwaitingHello, kAnswered, kCalled, kFailed };

  // With `mtu`, neither end sends a longer packet.
  explicit Dial(const Endpoint& endpoint, uint32_t mtu = 0);
  Dial(const Dial&) = delete;
  ~Dial() { Abort(socket_); }

  State Advance(const HelloKey& key);
  // These three are for a dial that is kConnected. The first leads to kAnswered.
  void Greet(const Hello& hello);
  // Sends a hello that gets no answer.
  void Tell(const Hello& hello);
  // Leads to kCalled, once a whole hello has come from the other end. It has yet to be verified.
  void AwaitHello() { state_ = state_ == State::kFailed ? state_ : State::kAwaitingHello; }

  Descriptor& socket() { return socket_; }
  const Hello& hello() const { return hello_; }
  const Answer& answer() const { return answer_; }
  const std::string& problem() const { return problem_; }
  // Whether something answered in the peer's place that it is not there.
  bool was_refused() const { return was_refused_; }

 private:
  State Fail(std::string problem, bool was_refused);
  bool Read(void* bytes, size_t count, size_t total);

  const Endpoint endpoint_;
  Descriptor socket_;
  State state_ = State::kConnecting;
  Hello hello_;
  Answer answer_;
  size_t received_ = 0;
  std::string problem_;
  bool was_refused_ = false;
};

}  // namespace sealring
