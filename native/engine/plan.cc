#include "engine/plan.h"

#include <algorithm>

#include "crypto/segment.h"
#include "failure.h"

namespace sealring {
namespace {

constexpr int64_t kSlotLimit = 1 << 24;

class PlanParser {
 public:
  PlanParser(Plan& plan, std::span<const int32_t> words, uint32_t rank, uint32_t size)
      : plan_(plan), words_(words), rank_(rank), size_(size) {}

  void Parse() {
    for (uint32_t left = Length(); left > 0; left--) plan_.block_numbers.push_back(Below(INT32_MAX));
    plan_.reads_input.resize(plan_.block_numbers.size());
    plan_.uses_output.resize(plan_.block_numbers.size());
    plan_.final_copy.resize(plan_.block_numbers.size());
    for (uint32_t left = Length(); left > 0; left--) ParseFrame();
    for (uint32_t left = Length(); left > 0; left--) ParseStep();
    Require(words_.empty(), "a plan has words left over");
  }

 private:
  int32_t Next() {
    Require(!words_.empty(), "a plan ends early");
    const int32_t word = words_.front();
    words_ = words_.subspan(1);
    return word;
  }

  uint32_t Below(size_t limit) {
    const int32_t word = Next();
    Require(word >= 0 && static_cast<size_t>(word) < limit, "a plan has a number out of range");
    return static_cast<uint32_t>(word);
  }

  uint32_t Length() { return Below(words_.size()); }

  std::vector<uint32_t> List(size_t limit) {
    std::vector<uint32_t> list(Length());
    for (uint32_t& item : list) item = Below(limit);
    return list;
  }

  Place ParsePlace() { return {static_cast<Space>(Below(static_cast<size_t>(Space::kCount))), Next()}; }

  void ParseFrame() {
    Frame frame{Below(size_), Below(kFrameIdLimit), List(plan_.block_numbers.size()), false, std::nullopt};
    Require(frame.blocks.size() < kIndexLimit, "a frame has too many blocks");
    Require(plan_.frames.empty() ||
                std::pair(plan_.frames.back().origin, plan_.frames.back().id) < std::pair(frame.origin, frame.id),
            "a plan's frames repeat or are out of order");
    plan_.frames.push_back(std::move(frame));
  }

  void ParseStep() {
    using enum StepKind;
    const auto kind = static_cast<StepKind>(Below(static_cast<size_t>(kCount)));
    const bool moves_frames = kind == kSend || kind == kRecv;
    Step step{kind,
              Below(INT32_MAX),
              Below(INT32_MAX),
              ParsePlace(),
              ParsePlace(),
              ParsePlace(),
              List(moves_frames ? plan_.frames.size() : plan_.block_numbers.size())};
    switch (kind) {
      case kReduce: Use(step.onto, step.items); [[fallthrough]];
      case kCopy:
        Use(step.from, step.items);
        Write(step.to, step.items);
        break;
      case kWait:
        step.neighbour =
            static_cast<uint32_t>(std::ranges::find(plan_.neighbours, step.subject) - plan_.neighbours.begin());
        Require(step.neighbour < plan_.neighbours.size(), "a plan waits on a rank of another host");
        [[fallthrough]];
      case kSignal:
        Require(step.value > 0 && step.value < (1u << kStageBits), "a plan has a stage out of range");
        break;
      case kSeal:
        Require(Obtain(step.subject).origin == rank_, "a plan seals in another rank's name");
        Use(step.from, plan_.frames[step.subject].blocks);
        break;
      case kOpen:
        Write(step.to, Hold(step.subject).blocks);
        if (step.onto.space != Space::kNone) Use(step.onto, plan_.frames[step.subject].blocks);
        break;
      case kSend:
      case kRecv:
        Require(step.subject < size_ && step.subject != rank_, "a plan has no such peer");
        for (const uint32_t index : step.items) {
          Frame& frame = kind == kSend ? Hold(index) : Obtain(index);
          (kind == kSend ? frame.sent : frame.received) = true;
        }
        break;
      default:
        const Frame& frame = kind == kPark ? Hold(step.subject) : Obtain(step.subject);
        Reach(plan_.shared_slots, int64_t{step.value} + std::max<int64_t>(1, std::ssize(frame.blocks)) - 1);
    }
    plan_.reduces |= (kind == kReduce || kind == kOpen) && step.onto.space != Space::kNone;
    plan_.narrows |= kind == kCopy && step.value != 0;
    if (kind == kCopy && step.value == 0 && step.from.space == Space::kShared && step.to.space == Space::kOutput) {
      for (const uint32_t block : step.items) plan_.final_copy[block] = plan_.steps.size();
    }
    received_ |= kind == kRecv;
    plan_.answers |= kind == kSend && received_;
    plan_.steps.push_back(std::move(step));
  }

  Frame& Touch(uint32_t index, bool held, const char* complaint) {
    Require(index < plan_.frames.size(), "a plan has no such frame");
    Frame& frame = plan_.frames[index];
    Require(frame.last_step.has_value() == held, complaint);
    frame.last_step = plan_.steps.size();
    return frame;
  }
  Frame& Obtain(uint32_t index) { return Touch(index, false, "a plan seals or gets a frame twice"); }
  Frame& Hold(uint32_t index) { return Touch(index, true, "a plan uses a frame before it has it"); }

  static void Reach(size_t& slots, int64_t slot) {
    Require(slot >= 0 && slot < kSlotLimit, "a plan has a slot out of range");
    slots = std::max(slots, static_cast<size_t>(slot) + 1);
  }

  void Use(const Place& place, std::span<const uint32_t> blocks) {
    Require(place.space != Space::kNone, "a plan's step lacks a place");
    for (const uint32_t block : blocks) {
      const int64_t slot = place.base + plan_.block_numbers[block];
      if (place.space == Space::kInput) plan_.reads_input[block] = true;
      if (place.space == Space::kOutput) {
        plan_.uses_output[block] = true;
        plan_.final_copy[block].reset();
      }
      if (place.space == Space::kScratch) Reach(plan_.scratch_slots, slot);
      if (place.space == Space::kShared) Reach(plan_.shared_slots, slot);
    }
  }

  void Write(const Place& place, std::span<const uint32_t> blocks) {
    Require(place.space != Space::kInput, "a plan writes to its input");
    Use(place, blocks);
  }

  Plan& plan_;
  std::span<const int32_t> words_;
  const uint32_t rank_, size_;
  bool received_ = false;
};

}  // namespace

Plan::Plan(std::span<const int32_t> words, uint32_t rank, uint32_t size, std::span<const uint32_t> neighbours)
    : neighbours(neighbours.begin(), neighbours.end()) {
  PlanParser(*this, words, rank, size).Parse();
}

std::optional<size_t> Plan::FindReceived(uint32_t origin, uint32_t id) const {
  const auto name = [](const Frame& frame) { return std::pair(frame.origin, frame.id); };
  const auto found = std::ranges::lower_bound(frames, std::pair(origin, id), {}, name);
  if (found == frames.end() || name(*found) != std::pair(origin, id) || !found->received) return std::nullopt;
  return found - frames.begin();
}

}  // namespace sealring
