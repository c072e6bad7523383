#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <variant>

#include "engine/plan.h"
#include "failure.h"
#include "reduce/wire_format.h"

namespace sealring {

constexpr size_t kMostSlicesInFlight = 48;
constexpr size_t kLongestDescription = 2048;

// FNV-1a. It only has to tell honest ranks' arguments apart, and travels sealed.
uint64_t Fingerprint(const std::string& text);

// Where a block lies in the caller's arrays, in elements.
struct Extent {
  size_t input, output, count;
};

struct RecipeSettings {
  std::shared_ptr<const Plan> plan;
  std::vector<Extent> extents;  // By block index.
  size_t slice_elements, slices, depth, segment_bytes;
  size_t shared_slots;  // The most that any rank of the host uses.
  Type stored, working, wire;
  Op op;
  double prescale;
  Scale postscale;
  std::string description;  // The arguments that all ranks must agree on, in words.
  std::string record{};     // The same arguments as JSON, for a rank that has joined.
  bool counted = true;      // Whether stats() counts it.
};

// A plan with all else that a call needs except its arrays. It is checked once, and shared by the calls made from it.
struct Recipe : RecipeSettings {
  Recipe(RecipeSettings settings, size_t largest_message);

  uint64_t signature;
  // Staged calls run on a copy of each slice in the working type, which is converted on the way in and out.
  bool staged;
  bool converts_output;
  Conversion conversion;
  WireFormat wire_format;
  ReduceKernel reduce;
  size_t slot_bytes;
  // A frame is cut into segments after so many elements, or where its format has scales, after so many blocks.
  size_t segment_elements, segment_blocks;
  size_t input_bytes = 0, output_bytes = 0;
  std::vector<size_t> first_segment;  // By frame index, with the total at the end.
};

struct Gate {
  const uint32_t* flag;
  uint32_t bits;
  bool is_open() const { return __atomic_load_n(flag, __ATOMIC_ACQUIRE) == bits; }
};

// Arithmetic on the caller's arrays, such as compression.
using Routine = std::function<void()>;

class Lane;

struct Call {
  // With the implicit constructor GCC clears the whole call by `rep stos`, which is a tenth of a short call's work.
  Call() {}

  Lane* lane = nullptr;
  std::shared_ptr<const Recipe> recipe;
  const uint8_t* input = nullptr;
  uint8_t* output = nullptr;
  // Once its turn has come, the call waits at each gate and runs each routine, in order. Only then does it begin.
  std::vector<std::variant<Gate, Routine>> prerequisites;
  size_t prerequisites_met = 0;
  uint32_t ticket = 0;
  bool detached = false;  // Whether the engine reports its end, as nobody is blocked on it.
  bool done = false;
  // The driver's own. A detached call keeps itself alive until its end is `published` to threads that do not hold the
  // engine. One that is `collected` also comes out of TakeFinished().
  std::shared_ptr<Call> self;
  bool published = false, collected = false;
  std::optional<Failure> failure;
  Call* next = nullptr;
};

}  // namespace sealring
