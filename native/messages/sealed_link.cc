#include "messages/sealed_link.h"

#include "engine/courier.h"

namespace sealring {
namespace {

constexpr size_t kMostUnsentPackets = 64;
constexpr const char* kReplayed = "was replayed: that part of a message has come before";

// stats() counts only what the user sent.
bool CarriesData(const Packet& packet) {
  return packet.kind == Packet::Kind::kWhole || packet.kind == Packet::Kind::kPiece;
}

class SealedPayload final : public Payload {
 public:
  SealedPayload(const HeldSegment& held, Gcm& gcm, Trace& trace)
      : Payload(held.segment.header.payload_bytes), held_(held), gcm_(gcm), trace_(trace) {}

  void CopyTo(uint8_t* to) override {
    const auto span = trace_.Measure(Activity::kOpen, 0, size);
    if (size > 0) gcm_.Update(to, held_.segment.payload(), size);
    if (gcm_.CheckTag(held_.segment.tag())) return;
    std::fill_n(to, size, 0);
    throw Tampering(held_, kForged);
  }

  void Discard() override {
    uint8_t discarded[4096];
    for (size_t done = 0; done < size; done += sizeof discarded) {
      gcm_.Update(discarded, held_.segment.payload() + done, std::min(sizeof discarded, size - done));
    }
    if (!gcm_.CheckTag(held_.segment.tag())) throw Tampering(held_, kForged);
  }

 private:
  const HeldSegment& held_;
  Gcm& gcm_;
  Trace& trace_;
};

}  // namespace

SealedLink::SealedLink(uint32_t peer, size_t piece, size_t depth, Services& services, PacketReader& reader)
    : Link(services.pool.largest_message() - kSegmentOverhead, piece),
      peer_(peer),
      services_(services),
      reader_(reader),
      ordered_{kMostUnsentPackets},
      pieces_{depth} {}

bool SealedLink::Put(const Packet& packet, std::span<const uint8_t> payload) {
  const bool is_piece = packet.kind == Packet::Kind::kPiece;
  Sequence& sequence = is_piece ? pieces_ : ordered_;
  if (sequence.unsent >= sequence.most_unsent) return false;
  const size_t bytes = kSegmentOverhead + payload.size();
  const Buffer buffer = services_.pool.Take(bytes);
  {
    const auto span = services_.trace.Measure(Activity::kSeal, 0, payload.size());
    SegmentHeader header{.origin = services_.rank,
                         .lane = kMessageLane,
                         .slice = sequence.sent++,
                         .frame = peer_,
                         .index = is_piece,
                         .payload_bytes = static_cast<uint32_t>(payload.size())};
    Gcm& gcm = services_.keys.BeginSeal(header, std::bit_cast<Signature>(packet), buffer.data());
    uint8_t* sealed = buffer.data() + kPayloadOffset;
    if (!payload.empty()) gcm.Update(sealed, payload.data(), payload.size());
    gcm.WriteTag(sealed + payload.size());
  }
  if (services_.keys.encrypts() && CarriesData(packet)) services_.totals.sealed_bytes += payload.size();
  services_.rails.Send(static_cast<int>(peer_), {buffer, {buffer.data(), bytes}, SendTicket(sequence.unsent)});
  return true;
}

void SealedLink::Accept(HeldSegment held) {
  const SegmentHeader& header = held.segment.header;
  if (header.frame != services_.rank) Reject(held, "was sent to the wrong rank");
  if (header.index != 0) return AcceptPiece(held);
  if (header.slice < ordered_.next_unread) Reject(held, kReplayed);
  if (header.slice > ordered_.next_unread) return early_.Hold(std::move(held), false);
  Open(held);
  while (auto next = early_.Take(++ordered_.next_unread)) {
    if (early_.Take(ordered_.next_unread)) Reject(*next, kReplayed);
    Open(*next);
  }
}

void SealedLink::AcceptPiece(HeldSegment& held) {
  const uint64_t number = held.segment.header.slice;
  if (number < pieces_.next_unread || std::ranges::binary_search(early_pieces_, number)) Reject(held, kReplayed);
  Open(held);
  early_pieces_.insert(std::ranges::upper_bound(early_pieces_, number), number);
  auto gap = early_pieces_.begin();
  for (; gap != early_pieces_.end() && *gap == pieces_.next_unread; ++gap) pieces_.next_unread++;
  early_pieces_.erase(early_pieces_.begin(), gap);
}

void SealedLink::Open(const HeldSegment& held) {
  Signature signature;
  SealedPayload payload(held, services_.keys.BeginOpen(held.segment, signature), services_.trace);
  const auto packet = std::bit_cast<Packet>(signature);
  reader_.Read(packet, payload);
  if (services_.keys.encrypts() && CarriesData(packet)) services_.totals.opened_bytes += payload.size;
}

void SealedLink::Reject(HeldSegment& held, const char* symptom) {
  Audit(services_.keys, held);
  throw Tampering(held, symptom);
}

}  // namespace sealring
