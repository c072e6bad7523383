// The flow of a channel's messages and acknowledgements.
#include "transport/channel/channel.h"

#include "transport/channel/sharing.h"

namespace sealring {
namespace {

// A report rides behind a message after this much traffic, in the same system call.
constexpr size_t kRidingBytes = 120 << 10, kRidingSegments = 32;
// Where traffic goes one way only, it has to travel alone.
constexpr size_t kLoneBytes = 1536 << 10, kLoneSegments = 1024;

constexpr double kSampleSeconds = 100e-6;

// A strand that the traffic has not measured lately gets a test load, so that it is used once it is fast enough. The
// loads take a small share of the traffic, and of the strand's time.
constexpr double kStaleSeconds = 1;
constexpr size_t kTestLoadBytes = 128 << 10, kTestLoadShare = 16;

}  // namespace

void Channel::SendFrame(Message frame) {
  if (usable_.size() != 1) {
    const bool is_small = frame.bytes.size() <= BufferPool::kSmallBytes;
    return Enqueue(is_small ? kSmall : kBulk, std::move(frame));
  }
  Strand& only = *usable_.front();
  if (backlog_bytes_ > 0 || !only.carrier.HasRoom() || IsWindowFull()) return Enqueue(kBulk, std::move(frame));
  Write(only, kBulk, std::move(frame));
}

void Channel::SendControl(Message message) { Enqueue(kControl, std::move(message)); }

void Channel::Enqueue(Class kind, Message message) {
  if (is_lost_) return;
  backlog_bytes_ += message.bytes.size();
  backlog_[kind].Push(std::move(message));
  if (!std::exchange(is_active_, true)) Review();
  Poll();
  NoteBusy();
}

void Channel::NoteBusy() {
  if (is_busy()) owner_.OnBusy();
}

bool Channel::Poll() {
  if (is_measuring_) SampleSpeeds();
  bool moved = owes_reports_ && SendReports();
  if (usable_.empty()) return moved;
  for (const Class kind : {kControl, kResent, kSmall, kBulk}) moved |= Drain(kind);
  return moved;
}

bool Channel::Drain(Class kind) {
  Queue<Message>& queue = backlog_[kind];
  const size_t before = queue.size();
  // What waits to be sent again is outside the window, so it has to leave before anything new.
  while (!queue.empty() && (kind < kSmall || (backlog_[kResent].empty() && !IsWindowFull()))) {
    const size_t bytes = queue.front().bytes.size();
    const Choice choice = ChooseStrand(usable_, bytes, kind == kControl ? SIZE_MAX : backlog_bytes_, turns_[kind]);
    if (!choice.strand) break;
    const bool takes_last = choice.is_slow && kind == kBulk && queue.back().bytes.size() <= bytes;
    Message message = takes_last ? queue.TakeBack() : queue.TakeFront();
    backlog_bytes_ -= message.bytes.size();
    Write(*choice.strand, kind, std::move(message));
  }
  return queue.size() < before;
}

bool Channel::IsWindowFull() const {
  size_t bytes = 0, messages = 0;
  for (const auto& strand : strands_) {
    bytes += strand->ledger.kept_bytes();
    messages += strand->ledger.kept_messages();
  }
  return bytes >= settings_.most_kept_bytes || messages >= settings_.most_kept_messages;
}

void Channel::Write(Strand& strand, Class kind, Message message) {
  const size_t bytes = message.bytes.size();
  strand.ledger.Keep(message);
  sent_since_report_ += bytes;
  // Reports are the only sign of life, so on a slow link they must not be far apart in the stream either.
  const bool reports =
      std::max(unreported_bytes_, sent_since_report_) >= kRidingBytes || unreported_segments_ >= kRidingSegments;
  Message report = reports ? MakeReport(strand) : Message{};
  if (usable_.size() > 1) {
    sent_since_test_load_ += bytes;
    if (bytes > BufferPool::kSmallBytes || strand.speed.is_running()) {
      strand.speed.NoteWritten(owner_.Time(), bytes, strand.round_trip_seconds);
      is_measuring_ |= strand.speed.is_running();
    }
  }
  if (kind == kResent) strand.resent_bytes += bytes;
  if (kind < kSmall) return strand.carrier.Write(std::move(message), std::move(report));
  strand.sent_bytes += bytes;
  owner_.WriteFrame(strand, std::move(message), std::move(report));
}

Message Channel::MakeReport(Strand& strand, bool padded) {
  standings_.clear();
  for (const auto& each : strands_) standings_.push_back(each->standing());
  unreported_bytes_ = unreported_segments_ = sent_since_report_ = 0;
  strand.owes_report = false;
  strand.since_report = 0;
  return owner_.MakeReport(standings_, padded);
}

void Channel::OweReport(Strand& strand) {
  if (!strand.ledger.is_open()) return;
  strand.owes_report = owes_reports_ = true;
  owner_.OnBusy();
}

bool Channel::SendReports() {
  bool sent = false;
  owes_reports_ = false;
  for (const auto& strand : strands_) {
    if (!strand->owes_report && !strand->owes_test_load) continue;
    if (!strand->carrier.HasRoom()) {
      owes_reports_ = true;
      continue;
    }
    const bool padded = std::exchange(strand->owes_test_load, false);
    Message report = MakeReport(*strand, padded);
    if (padded) {
      strand->speed.NoteWritten(owner_.Time(), report.bytes.size(), strand->round_trip_seconds);
      is_measuring_ = true;
    }
    strand->carrier.Write({}, std::move(report));
    sent = true;
  }
  return sent;
}

void Channel::OnSegment(Strand& strand, size_t bytes) {
  strand.ledger.CountReceived(bytes);
  unreported_bytes_ += bytes;
  unreported_segments_++;
}

void Channel::AcknowledgeIfDue() {
  if ((unreported_bytes_ < kLoneBytes && unreported_segments_ < kLoneSegments) || usable_.empty()) return;
  Strand* quickest = ChooseStrand(usable_, 0, SIZE_MAX, turns_[kControl]).strand;
  OweReport(quickest ? *quickest : *usable_.front());
  SendReports();
}

void Channel::OnReport(std::span<const Standing> standings) {
  for (const Standing& theirs : standings) {
    const auto strand = std::ranges::find(strands_, theirs.strand, &Strand::number);
    if (strand != strands_.end()) Learn(**strand, theirs);
  }
}

void Channel::Learn(Strand& strand, const Standing& theirs) {
  const bool was_open = strand.ledger.is_open();
  const uint32_t closed_before = strand.ledger.closed_through();
  Queue<Message> unreceived;
  strand.ledger.Learn(theirs, unreceived);
  while (!unreceived.empty()) {
    backlog_bytes_ += unreceived.front().bytes.size();
    backlog_[kResent].Push(unreceived.TakeFront());
    owner_.OnBusy();
  }
  if (strand.ledger.closed_through() == closed_before) return;
  if (was_open) return Disconnect(strand, "the other end gave the connection up");
  for (const auto& other : strands_) OweReport(*other);
}

void Channel::SampleSpeeds() {
  const double now = owner_.Time();
  if (now < sampled_at_ + kSampleSeconds) return;
  sampled_at_ = now;
  is_measuring_ = false;
  for (const auto& strand : strands_) {
    if (!strand->speed.is_running()) continue;
    const Carrier::Flow flow = strand->carrier.MeasureFlow(now);
    strand->speed.Sample(now, flow.undelivered, flow.is_held);
    is_measuring_ |= strand->speed.is_running();
  }
}

void Channel::PlanTestLoad() {
  if (usable_.empty() || usable_.front()->path() == usable_.back()->path()) return;
  const double now = owner_.Time();
  for (Strand* strand : usable_) {
    const Speedometer& speed = strand->speed;
    if (strand->is_extra() || speed.is_running()) continue;
    const double rate = speed.bytes_per_second();
    const double pause = std::max(kStaleSeconds, rate > 0 ? kTestLoadShare * kTestLoadBytes / rate : 0);
    const bool is_first = rate == 0 && strand->test_load_at == 0;
    if (sent_since_test_load_ < (is_first ? 1 : kTestLoadShare) * kTestLoadBytes) continue;
    if (!is_first && now < std::max(speed.measured_at(), strand->test_load_at) + pause) continue;
    strand->test_load_at = now;
    strand->owes_test_load = true;
    sent_since_test_load_ = 0;
    return OweReport(*strand);
  }
}

}  // namespace sealring
