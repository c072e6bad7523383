#include "engine/control.h"

namespace sealring {
namespace {

// The payload is kind (1 byte), code (1) and text; lane and call take the signature's place.
constexpr size_t kFixedBytes = 2;
constexpr size_t kLongestText = 3 * kLongestDescription;

}  // namespace

void ControlChannel::Send(uint32_t peer, const ControlMessage& message, size_t rail) {
  const size_t text_bytes = std::min(message.text.size(), kLongestText);
  SegmentHeader header{.origin = services_.rank,
                       .lane = kControlLane,
                       .slice = peers_[peer].sent++,
                       .frame = peer,
                       .payload_bytes = static_cast<uint32_t>(kFixedBytes + text_bytes)};
  const size_t bytes = kSegmentOverhead + header.payload_bytes;
  const Buffer buffer = services_.pool.Take(bytes);
  uint8_t* payload = buffer.data() + kPayloadOffset;
  const uint8_t fixed[kFixedBytes] = {static_cast<uint8_t>(message.kind), static_cast<uint8_t>(message.code)};
  Gcm& gcm = services_.keys.BeginSeal(header, {message.lane, message.call}, buffer.data());
  gcm.Update(payload, fixed, kFixedBytes);
  gcm.Update(payload + kFixedBytes, reinterpret_cast<const uint8_t*>(message.text.data()), text_bytes);
  gcm.WriteTag(payload + header.payload_bytes);
  services_.rails.SendOn(rail, static_cast<int>(peer), {buffer, {buffer.data(), bytes}, {}});
}

std::optional<ControlMessage> ControlChannel::Open(const HeldSegment& held) {
  const SegmentHeader& header = held.segment.header;
  std::vector<uint8_t> payload;
  const auto signature = services_.keys.OpenStray(held.segment, payload);
  if (!signature) throw Tampering(held, kForged);
  if (header.frame != services_.rank) throw Tampering(held, "was sent to the wrong rank");
  if (payload.size() < kFixedBytes || payload.size() > kFixedBytes + kLongestText ||
      payload[0] >= static_cast<uint8_t>(ControlMessage::Kind::kCount) ||
      payload[1] > static_cast<uint8_t>(Code::kClosed)) {
    throw Tampering(held, "is no control message");
  }

  const ReplayWindow::Verdict verdict = peers_[header.origin].seen.Note(header.slice);
  if (verdict == ReplayWindow::Verdict::kTooOld) return std::nullopt;
  if (verdict == ReplayWindow::Verdict::kRepeated) throw Tampering(held, "was replayed");
  return ControlMessage{static_cast<ControlMessage::Kind>(payload[0]),
                        static_cast<Code>(payload[1]),
                        signature->arguments,
                        signature->call,
                        {payload.begin() + kFixedBytes, payload.end()}};
}

}  // namespace sealring
