#include "transport/channel/peering.h"

#include <cstdio>

#include "failure.h"

namespace sealring {
namespace {

// A report is a segment of lane 0, like a control message, but with this index, so their nonces differ. `slice` counts
// the reports to one peer, and `frame` is that peer. The signature's first half is the number of standings, which
// begin the payload.
constexpr uint32_t kReportIndex = 1;
constexpr size_t kPaddedReportBytes = 128 << 10;

bool IsReport(const SegmentHeader& header) { return header.lane == 0 && header.index == kReportIndex; }

}  // namespace

Message Peering::MakeReport(std::span<const Standing> standings, bool padded) {
  const size_t needed = kSegmentOverhead + standings.size_bytes();
  const size_t bytes = padded ? std::min(kPaddedReportBytes, services_.pool.largest_message()) : needed;
  SegmentHeader header{.origin = services_.rank,
                       .slice = reports_sent_++,
                       .frame = peer_,
                       .index = kReportIndex,
                       .payload_bytes = static_cast<uint32_t>(bytes - kSegmentOverhead)};
  const Buffer buffer = services_.pool.Take(bytes);
  uint8_t* payload = buffer.data() + kPayloadOffset;
  std::memcpy(payload, standings.data(), standings.size_bytes());
  std::memset(payload + standings.size_bytes(), 0, bytes - needed);
  Gcm& gcm = services_.keys.BeginSeal(header, {standings.size(), 0}, buffer.data());
  gcm.Update(payload, payload, header.payload_bytes);
  gcm.WriteTag(payload + header.payload_bytes);
  return {buffer, {buffer.data(), bytes}, {}};
}

// False if it is forged, or has come on this strand before.
bool Peering::OpenReport(Strand& strand, const Segment& report) {
  const SegmentHeader& header = report.header;
  if (header.origin != peer_ || header.frame != services_.rank || header.slice < strand.next_report) return false;
  const Buffer opened = services_.pool.Take(header.payload_bytes);
  Signature signature;
  Gcm& gcm = services_.keys.BeginOpen(report, signature);
  gcm.Update(opened.data(), report.payload(), header.payload_bytes);
  if (!gcm.CheckTag(report.tag()) || signature.arguments > header.payload_bytes / sizeof(Standing)) return false;
  strand.next_report = header.slice + 1;
  signs_of_life_ += header.slice >= next_new_report_;
  next_new_report_ = std::max(next_new_report_, header.slice + 1);
  standings_.resize(signature.arguments);
  std::copy_n(opened.data(), standings_.size() * sizeof(Standing), reinterpret_cast<uint8_t*>(standings_.data()));
  channel_.OnReport(standings_);
  return true;
}

void Peering::Receive(Strand& strand, Message message) {
  for (auto rest = message.bytes; !rest.empty() && strand.ledger.is_open();) {
    const auto segment = ParseSegment(rest);
    if (!segment) return OnGarbage(strand);
    const auto bytes = rest.first(segment->size());
    rest = rest.subspan(bytes.size());
    if (IsReport(segment->header)) {
      if (!OpenReport(strand, *segment)) return OnGarbage(strand);
    } else {
      channel_.OnSegment(strand, bytes.size());
      services_.listener.OnMessage(RailOf(strand), static_cast<int>(peer_), {message.buffer, bytes, {}});
    }
  }
  channel_.AcknowledgeIfDue();
}

void Peering::WriteFrame(Strand& strand, Message frame, Message report) {
  const auto span = services_.trace.Measure(Activity::kSend, strand.rail, frame.bytes.size());
  strand.carrier.Write(std::move(frame), std::move(report));
}

void Peering::OnBusy() {
  if (!std::exchange(is_listed_, true)) services_.busy.push_back(this);
}

void Peering::OnConnected(const Strand& strand) {
  signs_of_life_++;
  if (std::ranges::count(services_.polled, strand.rail) == 0)
    services_.polled.push_back(static_cast<uint32_t>(strand.rail));
  services_.listener.OnConnected(RailOf(strand), static_cast<int>(peer_));
}

void Peering::OnLost(const Strand& strand, const std::string& cause) {
  services_.listener.OnPeerLost(RailOf(strand), static_cast<int>(peer_), cause);
}

// Both ends see each event, and the lower rank tells of it.
void Peering::Log(const std::string& event) {
  if (!services_.quiet && services_.rank < peer_) std::fprintf(stderr, "sealring: warning: %s\n", event.c_str());
}

}  // namespace sealring
