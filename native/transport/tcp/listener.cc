#include "transport/tcp/listener.h"

#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstdio>

#include "clock.h"
#include "failure.h"
#include "thread.h"

namespace sealring {
namespace {

constexpr uint8_t kTlsMarker = 0x16;
constexpr int kPatienceSeconds = 10;

// How many unproven callers may wait. `poll` refuses more entries than the process may have descriptors, and strangers
// must leave most of those to the job.
size_t PlacesForCallers() {
  constexpr rlim_t kFewest = 4, kMost = 256;
  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  return std::clamp(descriptors.rlim_cur / 4, kFewest, kMost);
}

Descriptor Bind(const std::string& address, uint16_t port) {
  Endpoint endpoint = Endpoint::Parse(address.empty() ? "::" : address, port);
  Descriptor socket = OpenSocket(endpoint);
  if (!socket && address.empty()) return Bind("0.0.0.0", port);
  SetOption(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  SetOption(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  // The kernel then keeps a connection to itself until it says something.
  SetOption(socket, IPPROTO_TCP, TCP_DEFER_ACCEPT, kPatienceSeconds);
  if (bind(socket.get(), endpoint.raw(), endpoint.length) != 0 || listen(socket.get(), SOMAXCONN) != 0) {
    throw Failure(Code::kConfig, "cannot listen on port " + std::to_string(port) + ": " + ErrorText(errno));
  }
  return socket;
}

}  // namespace

std::shared_ptr<Listener> Listener::On(const std::string& address, uint16_t port, bool quiet) {
  static std::mutex mutex;
  static std::vector<std::pair<std::string, std::weak_ptr<Listener>>> open;
  const std::lock_guard lock(mutex);
  std::erase_if(open, [](const auto& entry) { return entry.second.expired(); });
  for (const auto& [its_address, weak] : open) {
    const auto listener = weak.lock();
    if (listener && (port == 0 ? its_address == address : port == listener->endpoint_.Port())) return listener;
  }
  const auto listener = std::make_shared<Listener>(address, port, quiet);
  open.emplace_back(address, listener);
  return listener;
}

Listener::Listener(const std::string& address, uint16_t port, bool quiet)
    : socket_(Bind(address, port)),
      stop_(eventfd(0, EFD_CLOEXEC)),
      endpoint_(Endpoint::LocalOf(socket_)),
      quiet_(quiet),
      waiting_(PlacesForCallers()) {
  if (!stop_) throw Failure(Code::kConfig, "cannot listen: " + ErrorText(errno));
  thread_ = StartThread("sealring-listen", [this] { Run(); });
}

Listener::~Listener() {
  eventfd_write(stop_.get(), 1);
  thread_.join();
}

void Listener::HandleTls(const void* owner, TlsHandler handler) {
  const std::lock_guard lock(tls_mutex_);
  if (!handler && owner != tls_owner_) return;
  tls_owner_ = owner;
  tls_handler_ = std::move(handler);
}

void Listener::ReportStranger(const std::string& address) {
  if (quiet_.exchange(true)) return;
  std::fprintf(stderr,
               "sealring: warning: ignoring a connection from %s to port %u that did not prove the job's key; "
               "further ones are not reported\n",
               address.c_str(), endpoint_.Port());
}

void Listener::Run() {
  const size_t places = waiting_.size();
  std::vector<pollfd> ready(places + 2);
  for (;;) {
    // A negative descriptor is passed over.
    for (size_t i = 0; i < places; i++) ready[i] = {waiting_[i].caller.socket.get(), POLLIN, 0};
    ready[places] = {socket_.get(), POLLIN, 0};
    ready.back() = {stop_.get(), POLLIN, 0};
    poll(ready.data(), ready.size(), 1000);
    if (ready.back().revents) return;
    const double overdue = Now() - kPatienceSeconds;
    for (size_t i = 0; i < places; i++) {
      if (ready[i].revents) Hear(waiting_[i]);
      if (waiting_[i].caller.socket && waiting_[i].since < overdue) TurnAway(waiting_[i]);
    }
    if (ready[places].revents) Accept();
  }
}

void Listener::Accept() {
  for (size_t count = 0; count < waiting_.size() / 4; count++) {
    Descriptor socket(accept4(socket_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket) {
      // With no descriptor to spare, the caller stays in the kernel's queue, and would keep this thread spinning.
      if (errno == EMFILE || errno == ENFILE) std::this_thread::sleep_for(std::chrono::milliseconds(50));
      return;
    }
    Waiting& place = *std::ranges::min_element(waiting_, {}, &Waiting::since);
    if (place.caller.socket) TurnAway(place);
    place = {{std::move(socket), {}}, 0, Now()};
    Hear(place);
  }
}

void Listener::Hear(Waiting& waiting) {
  Caller& caller = waiting.caller;
  auto* bytes = reinterpret_cast<uint8_t*>(&caller.hello);
  if (waiting.received == 0) {
    const ssize_t peeked = recv(caller.socket.get(), bytes, 1, MSG_PEEK);
    if (peeked < 0 && WouldBlock()) return;
    // One that hangs up without a word is not reported. A rank does that when another of its attempts gets through.
    if (peeked <= 0) {
      waiting = {};
      return;
    }
    if (bytes[0] == kTlsMarker) {
      const std::lock_guard lock(tls_mutex_);
      if (tls_handler_) tls_handler_(std::move(caller.socket));
      waiting = {};
      return;
    }
  }
  const ssize_t count =
      ReadGreeting(caller.socket, bytes, sizeof(Hello), sizeof(Hello) + caller.hello.padding(), waiting.received);
  if (count < 0 && WouldBlock()) return;
  // Neither is a probe that is given up in the middle of its padding.
  if (count <= 0 && waiting.received >= sizeof(Hello)) {
    waiting = {};
    return;
  }
  if (count <= 0 || caller.hello.marker != Hello::kMarker) return TurnAway(waiting);
  if (waiting.received < sizeof(Hello) + caller.hello.padding()) return;
  // A hello under an unknown key is not reported, as it is most likely a peer's call to a world that has just ended.
  if (caller.hello.version != Hello::kVersion || Inbox::Offer(caller) == Inbox::Verdict::kReplayed) TurnAway(waiting);
  waiting = {};
}

void Listener::TurnAway(Waiting& waiting) {
  if (!quiet_) ReportStranger(Endpoint::PeerOf(waiting.caller.socket).Address());
  waiting = {};
}

}  // namespace sealring
