#include "transport/tcp/tcp_carrier.h"

#include <netinet/tcp.h>

#include <algorithm>

namespace sealring {
namespace {

// What a socket has taken can no longer go to a faster rail, so a striped one holds little unsent.
constexpr int kStripedUnsentBytes = 256 << 10;

// On a shorter path, a full buffer means a busy peer and not a window that is too small.
constexpr double kLongRoundTripSeconds = 2e-3;

// TCP sends a lost packet again after 0.2 s at the soonest. A connection is stalled when that too goes unanswered.
constexpr double kStallSeconds = 0.4;
// The kernel counts time in ticks, which may be this long.
constexpr double kKernelTickSeconds = 10e-3;
constexpr double kLifelineSeconds = 0.05;

// Every IPv6 path carries packets of this length, and nearly every IPv4 path.
constexpr uint32_t kSafeMtu = 1280;

void List(std::vector<TcpCarrier*>& list, TcpCarrier* carrier) {
  if (std::ranges::count(list, carrier) == 0) list.push_back(carrier);
}

}  // namespace

TcpCarrier::TcpCarrier(TcpWorld& world, Lists& lists, const Path& path, uint32_t stream, Peering& peering, size_t rail,
                       std::string name, BufferPool& pool)
    : world_(world),
      lists_(lists),
      path_(path),
      peering_(peering),
      strand_(peering.channel().AddStrand(path.number * kStrandsPerPath + stream, rail, std::move(name), *this)),
      connection_(peering, strand_, pool) {}

void TcpCarrier::SetDialling(Dialling dialling) {
  if (!path_.endpoint || std::exchange(dialling_, dialling) == dialling) return;
  if (dialling != Dialling::kNo) return List(lists_.dialling, this);
  dialler_.Stop();
}

// A route may change in the middle of a job, to one that lets a hello through and drops full packets.
uint32_t TcpCarrier::MtuToDial() const {
  return stillborn_ >= 3 && (path_.mtu == 0 || path_.mtu > kSafeMtu) ? kSafeMtu : path_.mtu;
}

bool TcpCarrier::AdvanceDial(double now) {
  if (dialling_ == Dialling::kNo) return false;
  const HelloKey& key = world_.inbox.key();
  const auto outcome = dialler_.Advance(*path_.endpoint, MtuToDial(), key, dialling_ == Dialling::kUrgently, now);
  if (!outcome.problem.empty()) {
    Channel& channel = peering_.channel();
    channel.OnDialFailed(strand_, "cannot connect to port " + std::to_string(path_.endpoint->Port()) + " of " +
                                      path_.endpoint->Address() + ": " + outcome.problem);
    // What a relay says is no word on the peer.
    if (outcome.was_refused && !path_.relay) {
      CheckLifeline();
      channel.OnRefused();
    }
  }
  if (!outcome.dial) return false;
  Dial& dial = *outcome.dial;
  switch (dial.Advance(key)) {
    case Dial::State::kConnected: Greet(dial); break;
    case Dial::State::kAnswered: TakeAnswer(dial); break;
    default:
      Caller caller{std::move(dial.socket()), dial.hello()};
      if (caller.hello.purpose == Hello::Purpose::kStrand) Inbox::Offer(caller);
  }
  return true;
}

// Both ends dial a relay, and the lower rank then greets the higher through it.
void TcpCarrier::Greet(Dial& dial) {
  if (path_.relay) {
    dial.Tell(world_.Sign(
        {.purpose = Hello::Purpose::kRelay, .path = path_.number, .to = *path_.relay, .detail = path_.peer}));
    if (world_.rank > path_.peer) return dial.AwaitHello();
  }
  const uint32_t generation = peering_.channel().Propose(strand_);
  // Closing the old connection may have shown that an extra strand is no longer wanted, which ends its dial.
  if (dialling_ == Dialling::kNo) return;
  dial.Greet(world_.Sign({.path = path_.number,
                          .to = path_.peer,
                          .detail = strand_.number % kStrandsPerPath,
                          .generation = generation,
                          .received = strand_.ledger.received()}));
}

void TcpCarrier::TakeAnswer(Dial& dial) {
  const Answer& answer = dial.answer();
  const Standing theirs{strand_.number, answer.closed_through, answer.received};
  if (!answer.is_welcome) return peering_.channel().OnReport({&theirs, 1});
  if (!peering_.channel().Confirm(strand_, dial.hello().generation, theirs)) return;
  if (path_.has_lifeline && !strand_.is_extra()) lifeline_.Renew();
  Open(std::move(dial.socket()));
}

void TcpCarrier::Admit(Caller caller) {
  if (caller.hello.purpose == Hello::Purpose::kLifeline) {
    world_.inbox.Reply(caller, {});
    return lifeline_.Adopt(std::move(caller.socket));
  }
  const bool is_welcome = peering_.channel().Accept(strand_, caller.hello.generation, caller.hello.received);
  world_.inbox.Reply(caller, {is_welcome, strand_.ledger.closed_through(), strand_.ledger.received()});
  if (is_welcome) Open(std::move(caller.socket));
}

void TcpCarrier::Open(Descriptor socket) {
  SetOption(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  if (path_.is_striped) SetOption(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, kStripedUnsentBytes);
  if (!world_.congestion_control.empty()) SetCongestionControl(socket, world_.congestion_control);
  past_ = {.inspected = Measure(socket), .moved_at = Now()};
  strand_.round_trip_seconds = past_.inspected.round_trip_seconds;
  connection_.Open(std::move(socket));
  List(lists_.open, this);
  peering_.OnConnected(strand_);
}

bool TcpCarrier::Poll() {
  const bool moved = connection_.Poll();
  if (!connection_.ending()) return moved;
  const int error = *connection_.ending();
  if (error == 0) peering_.channel().OnHangUp();
  peering_.channel().OnBroken(strand_, error == 0 ? "its connection closed" : ErrorText(error));
  return true;
}

void TcpCarrier::CheckLifeline() {
  if (lifeline_.HasHungUp()) peering_.channel().OnHangUp();
}

void TcpCarrier::TendLifeline(double now) {
  if (connection_.socket()) lifeline_.AdvanceDial(world_, path_, now);
  if (now < next_lifeline_check_) return;
  next_lifeline_check_ = now + kLifelineSeconds;
  CheckLifeline();
}

Carrier::Flow TcpCarrier::MeasureFlow(double now) {
  const size_t undelivered = UndeliveredBytes(connection_.socket()) + connection_.unwritten_bytes();
  const bool is_long = strand_.round_trip_seconds > kLongRoundTripSeconds;
  if (std::exchange(past_.undelivered, undelivered) == undelivered && undelivered > 0) {
    const Measurements measured = Measure(connection_.socket());
    const double before = std::exchange(past_.receiver_bound_seconds, measured.receiver_bound_seconds);
    if (measured.receiver_bound_seconds > before || (is_long && measured.is_starting_slowly))
      past_.held_until = now + kKernelTickSeconds;
  }
  return {undelivered, now < past_.held_until};
}

// The peer's kernel acknowledges even while its process is busy or stopped, so this judges the path alone.
Carrier::Health TcpCarrier::Inspect(double now) {
  const Measurements measured = Measure(connection_.socket());
  const Measurements before = std::exchange(past_.inspected, measured);
  const bool peer_is_full = measured.receiver_bound_seconds > before.receiver_bound_seconds && !measured.ignores_probes;
  if (!measured.has_undelivered || !before.has_undelivered || measured.delivered_bytes != before.delivered_bytes ||
      peer_is_full) {
    past_.moved_at = now;
  }
  const bool is_stalled = now - past_.moved_at > kStallSeconds + 2 * measured.patience_seconds;
  if (is_stalled && !std::exchange(past_.has_stalled, true))
    stillborn_ = measured.delivered_bytes < measured.packet_bytes ? stillborn_ + 1 : 0;
  const auto link_bound = [](const Measurements& at) { return at.busy_seconds - at.receiver_bound_seconds; };
  const double busy_seconds = link_bound(measured) - link_bound(before);
  // A receiver may delay its acknowledgement of the last two packets.
  const bool is_backed_up = measured.has_undelivered &&
                            busy_seconds > measured.receiver_bound_seconds - before.receiver_bound_seconds &&
                            UndeliveredBytes(connection_.socket()) > 2 * size_t{measured.packet_bytes};
  return {is_stalled,   connection_.received_bytes(),      measured.round_trip_seconds, busy_seconds,
          is_backed_up, measured.delivery_bytes_per_second};
}

// The kernel grows a connection's window to the bandwidth times the delay, but only up to the system's limit on socket
// buffers.
bool TcpCarrier::IsBoundByBuffers() {
  if (HasRoom() || !path_.endpoint || path_.relay || strand_.round_trip_seconds < kLongRoundTripSeconds) return false;
  const Measurements& measured = past_.inspected;
  const double busy = measured.busy_seconds - past_.widened.busy_seconds;
  // The first round trips say nothing, as the buffers are still growing.
  if (busy < 16 * measured.round_trip_seconds) return false;
  const double before = std::exchange(past_.widened, measured).buffer_bound_seconds;
  return measured.buffer_bound_seconds - before > busy / 2;
}

}  // namespace sealring
