#pragma once

#include <bitset>
#include <cstdint>

namespace sealring {

// Remembers which of a sender's latest numbers have come, as they may come in any order.
class ReplayWindow {
 public:
  enum class Verdict { kFresh, kRepeated, kTooOld };

  // Only for the number of an authentic message.
  Verdict Note(uint64_t number) {
    if (number >= next_unseen_) {
      seen_ <<= number + 1 - next_unseen_;
      next_unseen_ = number + 1;
    }
    const uint64_t age = next_unseen_ - 1 - number;
    if (age >= seen_.size()) return Verdict::kTooOld;
    if (seen_[age]) return Verdict::kRepeated;
    seen_[age] = true;
    return Verdict::kFresh;
  }

 private:
  uint64_t next_unseen_ = 0;
  std::bitset<1024> seen_;  // Bit i stands for the number next_unseen_ - 1 - i.
};

}  // namespace sealring
