#pragma once

#include "engine/held_segment.h"
#include "engine/host_memory.h"
#include "engine/services.h"

namespace sealring {

// What the slices of one call have in common.
struct CallContext {
  uint64_t lane = 0;
  const Call* call = nullptr;
  Signature signature;
  HostMemory* host = nullptr;  // Null for a rank that is alone on its host.
  size_t* unsent = nullptr;
  uint64_t member_bits = 0;
};

// One run of a plan, over one slice of every block.
class Slice {
 public:
  explicit Slice(Services& services) : services_(services) {}

  // `index` counts within the call and `number` within the lane.
  void Begin(const CallContext& context, size_t index, uint64_t number, uint8_t* scratch, uint8_t* shared);
  // Runs steps until one blocks. True if any ran.
  bool Advance();
  bool done() const { return done_; }
  std::optional<uint32_t> AwaitedPeer() const;

  // Takes in a segment that names this slice. For one on loan it runs steps, and may throw as Advance() does.
  void Accept(HeldSegment arrival);
  void AuditReceived();
  void DropFrames() { segments_.clear(); }

  static size_t ScratchSlots(const Recipe& recipe) {
    return recipe.plan->scratch_slots + (recipe.staged ? recipe.extents.size() : 0);
  }

 private:
  // A position in the row of a frame's blocks.
  struct Cursor {
    std::span<const uint32_t> blocks;
    size_t offset = 0;
  };

  size_t Length(uint32_t block) const;
  size_t Length(std::span<const uint32_t> blocks) const;
  size_t Offset(size_t start) const { return (start + index_ * recipe_->slice_elements) * SizeOf(recipe_->stored); }
  uint8_t* Address(const Place& place, uint32_t block, size_t offset = 0) const;
  uint8_t* Staged(uint32_t block) const;
  // Calls `visit(block, offset, count, done)` for each run within the next `count` elements.
  template <class Visit>
  void Walk(Cursor& cursor, size_t count, Visit visit) const;
  // Calls `visit(held, number, count, bytes)` for each segment of a frame, with its elements and its payload's length.
  template <class Visit>
  void ForEachSegment(uint32_t frame, Visit visit);

  void Load();
  // Scales and converts a finished block into the caller's output.
  void Store(uint32_t block, const uint8_t* sum);
  void StoreRest();
  bool Run(const Step& step);
  bool FillsColdOutput(const Step& step) const;
  void Combine(const Step& step);
  bool Wait(const Step& step) const;
  void PrefetchForNextStep() const;
  void Release(uint32_t frame);

  // The steps on frames are in slice_frames.cc.
  void Seal(const Step& step);
  void Open(const Step& step);
  void OpenInto(const Step& step, const HeldSegment& held, Gcm& gcm, Cursor& cursor, size_t count);
  void OpenAndMerge(const Step& step, HeldSegment& held, Gcm& gcm, Cursor& cursor, size_t count);
  void Send(const Step& step);
  bool Receive(const Step& step);
  void Park(const Step& step);
  void Claim(const Step& step);
  [[noreturn]] void Reject(const HeldSegment& held) const;

  Services& services_;
  const CallContext* context_ = nullptr;
  const Recipe* recipe_ = nullptr;
  size_t index_ = 0;
  uint64_t number_ = 0;
  uint8_t *scratch_ = nullptr, *shared_ = nullptr;
  size_t next_step_ = 0, next_item_ = 0;
  bool done_ = true;
  // After a segment's last use its `bytes` pointer is stale, and only marks that the segment has come.
  std::vector<HeldSegment> segments_;
};

template <class Visit>
void Slice::Walk(Cursor& cursor, size_t count, Visit visit) const {
  for (size_t done = 0; done < count;) {
    const uint32_t block = cursor.blocks.front();
    const size_t run = std::min(count - done, Length(block) - cursor.offset);
    if (run == 0) {
      cursor = {cursor.blocks.subspan(1)};
      continue;
    }
    visit(block, cursor.offset, run, done);
    cursor.offset += run;
    done += run;
  }
}

template <class Visit>
void Slice::ForEachSegment(uint32_t frame, Visit visit) {
  const WireFormat& format = recipe_->wire_format;
  HeldSegment* held = &segments_[recipe_->first_segment[frame]];
  std::span<const uint32_t> blocks = recipe_->plan->frames[frame].blocks;
  size_t left = Length(blocks);
  for (uint32_t number = 0; number == 0 || left > 0; number++) {
    size_t count = 0, bytes = 0;
    if (format.has_scales()) {
      for (size_t i = 0; i < recipe_->segment_blocks && !blocks.empty(); i++, blocks = blocks.subspan(1)) {
        count += Length(blocks.front());
        bytes += format.Bytes(Length(blocks.front()));
      }
    } else {
      count = std::min(left, recipe_->segment_elements);
      bytes = format.Bytes(count);
    }
    visit(held[number], number, count, bytes);
    left -= count;
  }
}

}  // namespace sealring
