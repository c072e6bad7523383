#include "engine/timeline.h"

#include <algorithm>
#include <bit>
#include <cstring>

namespace sealring {
namespace {

using Kind = ControlMessage::Kind;

constexpr double kFlushSeconds = 0.05, kLongCallSeconds = 1;
constexpr size_t kFirstReadings = 8;
// A piece ends with the event that takes it past this, and still fits in a control message.
constexpr size_t kPieceBytes = 3000;
// Well within the replay window.
constexpr size_t kMostUnacknowledged = 256;

}  // namespace

Timeline::Timeline(Services& services, ControlChannel& control, const std::string& path, std::string title)
    : services_(services),
      control_(control),
      title_(std::move(title)),
      text_(services.rank, services.rails),
      readings_left_(services.rank == 0 ? 0 : kFirstReadings) {
  if (services.rank == 0) file_.emplace(path);
  if (readings_left_ > 0) Send("");
  services.trace.Enable();
}

void Timeline::Tick(double now, std::span<Lane* const> busy) {
  if (now < next_flush_ && unsent_.empty()) return;
  next_flush_ = now + kFlushSeconds;
  NoteLongCalls(busy);
  Flush();
}

// A call that hangs until a signal ends the job would otherwise not show at all.
void Timeline::NoteLongCalls(std::span<Lane* const> busy) {
  for (const Lane* lane : busy) {
    if (!lane->is_running() || CoarseNow() < lane->last_began_at() + kLongCallSeconds) continue;
    if (std::exchange(long_calls_[lane->id()], lane->calls_begun()) == lane->calls_begun()) continue;
    const Recipe& recipe = *lane->RecipeOf(lane->calls_begun() - 1);
    services_.trace.RecordSince(lane->traced_since(), Activity::kLongCall, lane->id(), recipe.input_bytes,
                                recipe.description);
  }
}

size_t Timeline::Flush() {
  if (readings_left_ > 0) return readings_left_;
  if (!std::exchange(has_title_, true)) Send(text_.Title(title_));
  for (const Trace::Event& event : services_.trace.Take()) unsent_.push_back(event);
  for (size_t room = kMostUnacknowledged - std::min(unacknowledged_, kMostUnacknowledged); room > 0 && !unsent_.empty();
       room--) {
    std::string piece;
    for (; !unsent_.empty() && piece.size() < kPieceBytes; unsent_.pop_front())
      piece += text_.Of(unsent_.front(), shift_);
    Send(std::move(piece));
  }
  if (services_.trace.is_full() && !std::exchange(has_told_of_end_, true))
    Send(text_.Title(title_ + " (later events were dropped)"));
  return unsent_.size() + unacknowledged_;
}

void Timeline::Send(std::string events) {
  if (file_) return file_->Append(events);
  unacknowledged_++;
  control_.Send(0, {.kind = Kind::kEvents, .call = std::bit_cast<uint64_t>(Now()), .text = std::move(events)});
}

void Timeline::Receive(uint32_t from, const ControlMessage& message) {
  if (message.kind == Kind::kEventsTaken) return ReadClock(message);
  if (!file_) return;
  control_.Send(from, {.kind = Kind::kEventsTaken,
                       .lane = std::bit_cast<uint64_t>(Now() + shift_),
                       .call = message.call,
                       .text = {reinterpret_cast<const char*>(&shift_), sizeof shift_}});
  file_->Append(message.text);
}

// Rank 0 read its clock between the sending and now. Moving no further than that demands follows the clocks' drift.
void Timeline::ReadClock(const ControlMessage& acknowledgement) {
  if (unacknowledged_ == 0 || acknowledgement.text.size() != sizeof shift_) return;
  unacknowledged_--;
  const auto theirs = std::bit_cast<double>(acknowledgement.lane);
  const double least = theirs - Now(), most = theirs - std::bit_cast<double>(acknowledgement.call);
  shift_ = std::min(std::max(shift_, least), most);
  if (readings_left_ == 0) return;
  least_shift_ = std::max(least_shift_, least);
  most_shift_ = std::min(most_shift_, most);
  if (--readings_left_ > 0) return Send("");
  // Rank 0's own shift is exact for a rank on the same machine.
  std::memcpy(&shift_, acknowledgement.text.data(), sizeof shift_);
  if (shift_ < least_shift_ || shift_ > most_shift_) shift_ = (least_shift_ + most_shift_) / 2;
}

}  // namespace sealring
