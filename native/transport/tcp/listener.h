// A listening port, with a thread of its own, so that peers get in while JavaScript is busy and strangers cost the
// engine nothing. A stranger is never answered, and holds one place in a fixed table until a newer caller needs it.
#pragma once

#include <functional>
#include <thread>
#include <vector>

#include "transport/tcp/inbox.h"

namespace sealring {

class Listener {
 public:
  // Takes the socket of a caller that begins to speak TLS. It runs on the listener's thread.
  using TlsHandler = std::function<void(Descriptor)>;

  // This process's listener on `port`, made if need be; for port 0, any. An empty address means all of the host's.
  static std::shared_ptr<Listener> On(const std::string& address, uint16_t port, bool quiet);

  Listener(const std::string& address, uint16_t port, bool quiet);
  ~Listener();

  const Endpoint& endpoint() const { return endpoint_; }
  // There is one handler at a time. Only the `owner` that set it can take it away.
  void HandleTls(const void* owner, TlsHandler handler);
  // Warns of the first stranger only.
  void ReportStranger(const std::string& address);

 private:
  struct Waiting {
    Caller caller;
    size_t received = 0;
    double since = 0;
  };

  void Run();
  void Accept();
  void Hear(Waiting& waiting);
  void TurnAway(Waiting& waiting);

  Descriptor socket_, stop_;
  Endpoint endpoint_;
  std::atomic<bool> quiet_;
  std::vector<Waiting> waiting_;
  std::mutex tls_mutex_;
  const void* tls_owner_ = nullptr;
  TlsHandler tls_handler_;
  std::thread thread_;
};

}  // namespace sealring
