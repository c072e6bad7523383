#pragma once

#include <unordered_map>
#include <variant>

#include "commands/value.h"
#include "engine/blueprint.h"
#include "engine/lane.h"
#include "named/request.h"

namespace sealring {

// What calls need to know of a mailbox without holding the engine.
struct MailboxFacts {
  size_t members;
};

// The plans, blueprints, recipes, rungs, forms and mailboxes that TypeScript refers to by number. No handle is 0.
class CallTable {
 public:
  template <class T>
  using Shared = std::shared_ptr<const T>;

  // src/backend/core/engine.ts describes the arguments.
  uint32_t AddPlan(Lane& lane, Plan plan);
  uint32_t AddBlueprint(Argument settings, size_t largest_message);
  uint32_t Cut(const Arguments& arguments);
  uint32_t AddRecipe(Argument settings, size_t largest_message);
  uint32_t AddRung(const Arguments& arguments);
  uint32_t AddForm(const Arguments& arguments);
  uint32_t AddMailbox(Lane& lane) {
    return Add({&lane, std::make_shared<const MailboxFacts>(lane.membership().members.size())});
  }

  // What a call still uses lives on until it has ended.
  void Release(uint32_t handle) { entries_.erase(handle); }
  void ReleaseAllOf(const Lane& lane);

  // Each of these throws for a handle that is of another kind.
  Lane* LaneOf(uint32_t handle) const { return Find(handle).lane; }
  template <class T>
  const Shared<T>& Get(uint32_t handle) const {
    return ValueOf<T>(Find(handle));
  }
  // Gives a call its recipe and that recipe's lane, with one look-up.
  void SetRecipe(Call& call, uint32_t handle) const {
    const Entry& entry = Find(handle);
    call.lane = entry.lane;
    call.recipe = ValueOf<Recipe>(entry);
  }
  // Null for the handle 0.
  template <class T>
  Shared<T> Optional(uint32_t handle) const {
    return handle == 0 ? nullptr : Get<T>(handle);
  }

 private:
  struct Entry {
    Lane* lane;
    std::variant<Shared<Plan>, Shared<Blueprint>, Shared<Recipe>, Shared<Rung>, Shared<Form>, Shared<MailboxFacts>>
        value;
  };

  uint32_t Add(Entry entry);
  const Entry& Find(uint32_t handle) const {
    const auto found = entries_.find(handle);
    Require(found != entries_.end(), "no such plan or recipe");
    return found->second;
  }
  template <class T>
  static const Shared<T>& ValueOf(const Entry& entry) {
    const auto* value = std::get_if<Shared<T>>(&entry.value);
    Require(value != nullptr, "no such plan or recipe");
    return *value;
  }
  RecipeSettings LengthlessSettings(Argument settings) const;

  std::unordered_map<uint32_t, Entry> entries_;
  uint32_t last_handle_ = 0;
};

// A name, a description or a record, which must fit into a rank's news.
std::string ShortText(std::string text);

}  // namespace sealring
