#include "messages/post_office.h"

#include "messages/sealed_link.h"

namespace sealring {
namespace {

constexpr size_t kOwnRingBytes = 3 * kEagerBytes;

PostOffice& OfficeOf(Engine& engine) {
  Require(engine.courier() != nullptr, "this engine takes no messages");
  return static_cast<PostOffice&>(*engine.courier());
}

}  // namespace

void PostOffice::Open(Engine& engine, PostSettings settings) {
  engine.SetCourier(std::make_unique<PostOffice>(engine, std::move(settings)));
}

void PostOffice::OpenMailbox(Engine& engine, Lane& lane) {
  Require(lane.is_open() && !lane.source(), "no such lane");
  if (!lane.is_closed()) lane.SetSource(std::make_unique<Mailbox>(lane, OfficeOf(engine)));
}

bool PostOffice::TryProbe(Engine& engine, MessageCall& probe) {
  if (Mailbox* mailbox = Mailbox::Of(*probe.lane); mailbox && mailbox->TryProbe(probe)) return true;
  engine.Tick(Now());
  Mailbox* mailbox = Mailbox::Of(*probe.lane);
  if (!mailbox) throw *probe.lane->failure();
  return mailbox->TryProbe(probe);
}

PostOffice::PostOffice(Engine& engine, PostSettings settings)
    : engine_(engine),
      services_(engine.services()),
      settings_(std::move(settings)),
      is_on_this_host_(services_.size),
      peers_(services_.size) {
  const auto& [piece_bytes, depth, neighbours, memory, offset, ring_bytes] = settings_;
  Require(piece_bytes > 0 && piece_bytes <= services_.pool.largest_message() - kSegmentOverhead && depth > 0,
          "a segment is too long");
  const size_t count = neighbours.size(), own = std::ranges::find(neighbours, services_.rank) - neighbours.begin();
  Require(own < count && std::ranges::max(neighbours) < services_.size, "a host must include this rank");
  for (const uint32_t rank : neighbours) is_on_this_host_[rank] = true;
  if (count == 1) return;

  Require(memory && offset % RingLink::kLine == 0 && ring_bytes % RingLink::kLine == 0 &&
              ring_bytes >= RingLink::kLeastRingBytes && offset <= memory->bytes().size() &&
              ring_bytes <= (memory->bytes().size() - offset) / (count * (count - 1)),
          "the shared memory for messages is out of range");
  const auto ring = [&](size_t from, size_t to) {
    const size_t index = from * (count - 1) + to - (to > from);
    return settings_.memory->bytes().subspan(settings_.offset + index * settings_.ring_bytes, settings_.ring_bytes);
  };
  for (size_t other = 0; other < count; other++) {
    if (other != own) ConnectRings(neighbours[other], ring(own, other), ring(other, own));
  }
}

void PostOffice::ConnectRings(uint32_t rank, std::span<uint8_t> outgoing, std::span<uint8_t> incoming) {
  peers_[rank] = std::make_unique<Peer>(rank, *this);
  auto link = std::make_unique<RingLink>(outgoing, incoming, *peers_[rank]);
  rings_.push_back(link.get());
  peers_[rank]->Connect(std::move(link));
}

Peer& PostOffice::PeerOf(uint32_t rank) {
  std::unique_ptr<Peer>& peer = peers_[rank];
  if (peer) return *peer;
  if (rank == services_.rank) {
    own_ring_ = Pages(kOwnRingBytes);
    const std::span ring(own_ring_.data(), own_ring_.size());
    ConnectRings(rank, ring, ring);
  } else {
    peer = std::make_unique<Peer>(rank, *this);
    peer->Connect(std::make_unique<SealedLink>(rank, settings_.piece_bytes, settings_.depth, services_, *peer));
  }
  return *peer;
}

Mailbox* PostOffice::FindMailbox(uint64_t id, uint32_t sender) const {
  const auto found = mailboxes_.find(id);
  return found != mailboxes_.end() && found->second->RankOf(sender) >= 0 ? found->second : nullptr;
}

void PostOffice::Count(const MessageCall& call, int change) {
  pending_ += change;
  change > 0 ? services_.clock.Begin() : services_.clock.End();
  awaiting_rails_ += call.needs_rails * change;
  awaiting_neighbours_ += call.needs_neighbours * change;
}

void PostOffice::Activate(Peer& peer) {
  if (!std::exchange(peer.is_active, true)) active_.push_back(&peer);
}

void PostOffice::Accept(HeldSegment held) {
  const uint32_t origin = held.segment.header.origin;
  // A neighbour's messages never take a rail.
  if (IsOnThisHost(origin)) throw Tampering(held, kForged);
  static_cast<SealedLink&>(PeerOf(origin).link()).Accept(std::move(held));
}

bool PostOffice::Advance() {
  // First, so that the peers are told in this turn.
  if (!held_.empty() && letters_.has_room()) {
    for (Peer* peer : std::exchange(held_, {})) peer->Resume();
  }
  bool moved = false;
  // By index, as a peer may be added meanwhile.
  for (size_t i = 0; i < active_.size(); i++) moved |= active_[i]->Advance();
  for (size_t i = 0; i < rings_.size(); i++) moved |= rings_[i]->Poll();
  has_unsent_ = false;
  std::erase_if(active_, [&](Peer* peer) {
    has_unsent_ |= peer->link().has_unsent();
    return !(peer->is_active = peer->has_work());
  });
  return moved;
}

void PostOffice::Inspect(double now) {
  if (now < next_inspection_) return;
  next_inspection_ = now + engine_.watchdog().ProbeInterval() / 16;
  for (const auto& [id, mailbox] : mailboxes_) {
    if (!mailbox->pending().empty()) mailbox->watch().Inspect(now, engine_.watchdog(), engine_.control());
  }
}

}  // namespace sealring
