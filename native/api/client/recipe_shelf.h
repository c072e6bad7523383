#pragma once

#include "api/client/helper.h"
#include "api/engine_commands.h"

namespace sealring {

// All of a call's arguments but its arrays and lengths, as sealring.h numbers them.
struct CallKind {
  int32_t collective, type = SEALRING_UINT8, op = 0, root = 0, compression = 0;
  double prescale = 1, postscale = 1;
  bool tells_lengths = false;  // Not the call itself, but the allgather of lengths that comes before it.
  bool operator==(const CallKind&) const = default;
};

// One communicator's blueprints. Each serves a kind of call over a range of lengths, for which the helper would make
// the same choices. One thread at a time may use it.
class RecipeShelf {
 public:
  RecipeShelf(Helper& helper, const EngineObject& engine, uint32_t communicator)
      : helper_(helper), engine_(engine), communicator_(communicator) {}

  // Sets the call's lane and recipe. `counts` are as for Blueprint::Cut.
  void Fill(Call& call, const CallKind& kind, std::span<const uint64_t> counts);

 private:
  struct Entry {
    CallKind kind;
    uint64_t least, most;  // Elements in the longest region.
    Lane* lane;
    std::shared_ptr<const Blueprint> blueprint;
    // The call in words, with gaps for {length} and {parts}. An even call's length is its count times the factor.
    std::string even_words, uneven_words;
    uint64_t length_factor;
    // The last cut, as most calls repeat it.
    std::vector<uint64_t> counts{};
    std::shared_ptr<const Recipe> recipe{};
  };

  Entry& Find(const CallKind& kind, uint64_t longest);
  static std::string Describe(const Entry& entry, std::span<const uint64_t> counts);

  Helper& helper_;
  const EngineObject& engine_;
  const uint32_t communicator_;
  std::vector<std::unique_ptr<Entry>> entries_;  // The latest used come first.
};

}  // namespace sealring
