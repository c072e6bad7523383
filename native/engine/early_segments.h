#pragma once

#include <vector>

#include "engine/held_segment.h"
#include "engine/services.h"

namespace sealring {

// The segments of a lane that came before their slice began. It sees to it that forged or repeated ones cannot pile up.
class EarlySegments {
 public:
  explicit EarlySegments(Services& services) : services_(services) {}

  // A segment that is `due` will be opened in a moment, so its tag is left for then. Any other is checked now.
  void Hold(HeldSegment held, bool due);
  // One segment of the lane's slice `number`, which must be the lowest that is not yet begun.
  std::optional<HeldSegment> Take(uint64_t number);
  // Checks every tag, and that no segment is here twice.
  void AuditAll();
  void Clear() { heap_.clear(); }

 private:
  static constexpr size_t kMostSegments = 1 << 18;
  static constexpr size_t kLongBacklog = 256;

  Services& services_;
  std::vector<HeldSegment> heap_;  // The lowest slice is on top.
  size_t next_audit_ = kLongBacklog;
};

}  // namespace sealring
