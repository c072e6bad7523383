// One rank's plan, as src/backend/planner/plan/encode.ts writes it. Ranks are numbered as in the world.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace sealring {

enum class StepKind { kCopy, kReduce, kSignal, kWait, kSeal, kOpen, kSend, kRecv, kPark, kClaim, kCount };
enum class Space { kNone, kInput, kOutput, kScratch, kShared, kCount };

constexpr int kStageBits = 20;

struct Place {
  Space space;
  int64_t base;
};

struct Step {
  StepKind kind;
  uint32_t subject;  // A peer, or a frame's index.
  uint32_t value;    // A stage or a shared slot. For kCopy, 1 if it rounds as a narrow frame would.
  Place from, onto, to;
  std::vector<uint32_t> items;  // Indexes of blocks; of frames for kSend and kRecv.
  uint32_t neighbour = 0;       // For kWait, the peer's place on this host.
};

struct Frame {
  uint32_t origin, id;
  std::vector<uint32_t> blocks;
  bool received = false;
  std::optional<size_t> last_step;
  bool sent = false;
};

// Parsing checks every index, so that no plan can reach outside its memory or repeat a nonce.
struct Plan {
  Plan(std::span<const int32_t> words, uint32_t rank, uint32_t size, std::span<const uint32_t> neighbours);

  // The index of a frame that this rank receives.
  std::optional<size_t> FindReceived(uint32_t origin, uint32_t id) const;

  std::vector<int64_t> block_numbers;  // By block index; a place's slot is its base plus this.
  std::vector<Frame> frames;           // Ordered by origin, then id.
  std::vector<Step> steps;
  std::vector<uint32_t> neighbours;
  size_t scratch_slots = 0, shared_slots = 0;
  bool answers = false;                        // Whether it sends anything after it has received.
  std::vector<bool> reads_input, uses_output;  // By block index.
  // By block index, the step that copies a finished block from shared memory to the output, if one does. That step
  // also scales and converts it, which saves a pass over the output.
  std::vector<std::optional<size_t>> final_copy;
  bool reduces = false, narrows = false;
};

}  // namespace sealring
