#include "transport/tcp/tcp_rail.h"

#include <netinet/tcp.h>

#include <algorithm>

#include "clock.h"
#include "failure.h"

namespace sealring {
namespace {

constexpr int kMostFailedDials = 3;
constexpr double kRedialSeconds = 0.1;
constexpr double kNever = 1e300;

// A socket that refuses more is the only sign that its rail is the slower one, so a striped one holds little unsent.
constexpr int kStripedUnsentBytes = 256 << 10;

// Up to this many sockets are simply read in turn, which saves asking the kernel which are ready.
constexpr size_t kFewStreams = 2;

// On a shorter path, a full buffer means a busy peer and not a window that is too small.
constexpr double kLongRoundTripSeconds = 2e-3;
constexpr double kWideningSeconds = 0.25;

}  // namespace

void TcpRail::AddPath(int peer, const Path& path) {
  peers_.insert_or_assign(peer, Peer{path});
  world_->rail_of_path[{peer, path.number}] = this;
}

void TcpRail::Connect(int peer) { StreamTo(peer, 0); }

TcpRail::Stream& TcpRail::StreamTo(int peer, size_t number) {
  auto& streams = peers_.at(peer).streams;
  while (streams.size() <= number) {
    streams.push_back(std::make_unique<Stream>(Stream{
        peer, static_cast<uint8_t>(streams.size()), {*this, peer, pool_, listener_}, Now() + world_->connect_seconds}));
    connecting_.push_back(streams.back().get());
  }
  return *streams[number];
}

void TcpRail::Send(int rank, Message message) {
  Peer& peer = peers_.at(rank);
  Connection* best = &StreamTo(rank, 0).connection;
  if (peer.streams.size() > 1 && message.bytes.size() > BufferPool::kSmallBytes) {
    const size_t first = peer.turn++;
    best = nullptr;
    for (size_t i = 0; i < peer.streams.size(); i++) {
      Stream& stream = *peer.streams[(first + i) % peer.streams.size()];
      const bool usable = stream.number == 0 || stream.connection.socket();
      if (usable && (!best || stream.connection.queued() < best->queued())) best = &stream.connection;
    }
  }
  best->Send(std::move(message));
}

bool TcpRail::IsBackedUp(int peer) const {
  const auto& streams = peers_.at(peer).streams;
  return !streams.empty() && std::ranges::none_of(streams, [](const auto& stream) {
    return stream->connection.queued() == 0 && (stream->number == 0 || stream->connection.socket());
  });
}

uint64_t TcpRail::Arrivals(int peer) const {
  uint64_t bytes = 0;
  for (const auto& stream : peers_.at(peer).streams) bytes += stream->connection.received_bytes();
  return bytes;
}

void TcpRail::ListDescriptors(std::vector<pollfd>& descriptors) const {
  for (const Stream* stream : open_) {
    const Connection& connection = stream->connection;
    descriptors.push_back(
        {connection.socket().get(), static_cast<short>(POLLIN | (connection.queued() ? POLLOUT : 0)), 0});
  }
}

void TcpRail::AwaitWholeSegments(bool on) {
  for (Stream* stream : open_) stream->connection.AwaitWholeSegment(on);
}

bool TcpRail::Poll() {
  bool moved = false;
  if (world_->inbox.has_callers()) {
    for (Caller& caller : world_->inbox.Take()) {
      const auto rail = world_->rail_of_path.find({caller.hello.from, caller.hello.path});
      if (rail != world_->rail_of_path.end()) rail->second->Admit(std::move(caller));
    }
    moved = true;
  }
  // Reporting a loss may start further connections, so the list can grow meanwhile.
  for (size_t i = connecting_.size(); i-- > 0;) moved |= AdvanceDial(*connecting_[i], Now());
  return PollOpenStreams() || moved;
}

// When both ranks dial at once, the lower rank's connection is kept.
void TcpRail::Admit(Caller caller) {
  if (caller.hello.stream >= kMostStreams) return;
  Stream& stream = StreamTo(static_cast<int>(caller.hello.from), caller.hello.stream);
  if (!stream.connection.problem().empty()) return;
  const bool keeps_own = stream.connection.socket() || (stream.dial && world_->rank < caller.hello.from);
  world_->inbox.Answer(caller, keeps_own ? HelloKey::Meaning::kCrossed : HelloKey::Meaning::kWelcome);
  if (!keeps_own) Open(stream, std::move(caller.socket));
}

bool TcpRail::AdvanceDial(Stream& stream, double now) {
  const Path& path = peers_.at(stream.peer).path;
  const HelloKey& key = world_->inbox.key();
  if (!stream.dial && path.endpoint && now >= stream.next_dial) {
    stream.dial.emplace(*path.endpoint, key.Greet(world_->rank, stream.peer, path.number, stream.number));
  }
  std::string problem = now > stream.deadline ? "no answer" : "";
  switch (stream.dial ? stream.dial->Advance(key) : Dial::State::kConnecting) {
    case Dial::State::kWelcomed: Open(stream, std::move(stream.dial->socket())); return true;
    case Dial::State::kCrossed:
      stream.dial.reset();
      stream.next_dial = kNever;
      return true;
    case Dial::State::kFailed:
      if (++stream.failed_dials >= kMostFailedDials) problem = stream.dial->problem();
      stream.dial.reset();
      stream.next_dial = now + kRedialSeconds;
      break;
    default: break;
  }
  if (problem.empty()) return false;
  stream.dial.reset();
  std::erase(connecting_, &stream);
  stream.connection.Break(problem);
  // The path works without its further streams.
  if (stream.number > 0) return true;
  listener_.OnPeerLost(*this, stream.peer,
                       path.endpoint ? "cannot connect to port " + std::to_string(path.endpoint->Port()) + " of " +
                                           path.endpoint->Address() + ": " + problem
                                     : "it did not connect, and cannot be dialled from here");
  return true;
}

void TcpRail::Open(Stream& stream, Descriptor socket) {
  SetOption(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  if (peers_.at(stream.peer).path.striped) SetOption(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, kStripedUnsentBytes);
  if (!world_->congestion_control.empty()) SetCongestionControl(socket, world_->congestion_control);
  stream.connection.Open(std::move(socket));
  stream.dial.reset();
  std::erase(connecting_, &stream);
  open_.push_back(&stream);
  listener_.OnConnected(*this, stream.peer);
}

bool TcpRail::PollOpenStreams() {
  const bool asks = open_.size() > kFewStreams;
  if (asks) {
    ready_.clear();
    ListDescriptors(ready_);
    if (poll(ready_.data(), ready_.size(), 0) <= 0) return false;
  }
  bool moved = false, waiting = false;
  for (size_t i = open_.size(); i-- > 0;) {
    Stream& stream = *open_[i];
    if (!asks || ready_[i].revents) moved |= stream.connection.Poll();
    waiting |= stream.connection.queued() > 0;
    if (stream.connection.problem().empty()) continue;
    std::erase(open_, &stream);
    listener_.OnPeerLost(*this, stream.peer, stream.connection.problem());
    moved = true;
  }
  if (waiting) WidenLongPaths(Now());
  return moved;
}

// The kernel grows a connection's window to the bandwidth times the delay, but only up to the system's limit on socket
// buffers. A path that spends much of its time against that limit gets another connection.
void TcpRail::WidenLongPaths(double now) {
  if (now < next_widening_) return;
  next_widening_ = now + kWideningSeconds;
  for (auto& [rank, peer] : peers_) {
    if (peer.streams.empty() || peer.streams.size() >= kMostStreams || !peer.path.endpoint) continue;
    const Connection& newest = peer.streams.back()->connection;
    if (!newest.socket() || newest.queued() == 0) continue;
    const Measurements measured = Measure(newest.socket());
    const double busy = measured.busy_seconds - peer.last.busy_seconds;
    // The first round trips say nothing, as the buffers are still growing.
    if (measured.round_trip_seconds < kLongRoundTripSeconds || busy < 16 * measured.round_trip_seconds) continue;
    const bool bound = measured.buffer_bound_seconds - peer.last.buffer_bound_seconds > busy / 2;
    peer.last = bound ? Measurements{} : measured;
    if (bound) StreamTo(rank, peer.streams.size());
  }
}

}  // namespace sealring
