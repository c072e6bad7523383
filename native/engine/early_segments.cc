#include "engine/early_segments.h"

#include <algorithm>
#include <tuple>

namespace sealring {
namespace {

auto NameOf(const HeldSegment& held) {
  const SegmentHeader& header = held.segment.header;
  return std::tuple(header.slice, header.origin, header.frame, header.index);
}

}  // namespace

void EarlySegments::Hold(HeldSegment held, bool due) {
  if (!due) Audit(services_.keys, held);
  const SegmentHeader& header = held.segment.header;
  if (header.members != 0 && !(header.members & MemberBit(services_.rank))) {
    Audit(services_.keys, held);
    throw Tampering(held, "was sent to the wrong rank, which is no member of its communicator");
  }
  if (heap_.empty()) next_audit_ = kLongBacklog;
  // Auditing at each doubling of the backlog costs little for each segment, and finds repeats before memory runs out.
  if (heap_.size() >= std::min(next_audit_, kMostSegments)) {
    AuditAll();
    next_audit_ *= 2;
  }
  if (heap_.size() >= kMostSegments) {
    throw Failure(Code::kInput, std::to_string(kMostSegments) + " messages wait to be received, which is the limit");
  }
  // A rail's buffer may be far larger than its segment, so a long backlog is copied into buffers that fit.
  if (!held.buffer || heap_.size() >= kLongBacklog) Keep(services_.pool, held);
  heap_.push_back(std::move(held));
  std::ranges::push_heap(heap_, std::greater(), NameOf);
}

std::optional<HeldSegment> EarlySegments::Take(uint64_t number) {
  if (heap_.empty() || heap_.front().segment.header.slice != number) return std::nullopt;
  std::ranges::pop_heap(heap_, std::greater(), NameOf);
  HeldSegment held = std::move(heap_.back());
  heap_.pop_back();
  return held;
}

void EarlySegments::AuditAll() {
  for (HeldSegment& held : heap_) Audit(services_.keys, held);
  // A sorted list is still a heap.
  std::ranges::sort(heap_, {}, NameOf);
  const auto repeated = std::ranges::adjacent_find(heap_, {}, NameOf);
  if (repeated != heap_.end()) throw Tampering(*repeated, "was replayed: it came twice");
}

}  // namespace sealring
