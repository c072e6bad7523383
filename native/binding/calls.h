#pragma once

#include <unordered_map>

#include "binding/values.h"
#include "engine/driver.h"

namespace sealring {

// The plans, recipes and unfinished calls that JavaScript refers to by number.
class CallTable {
 public:
  uint32_t AddPlan(Lane& lane, Plan plan);
  uint32_t AddRecipe(Napi::Object settings, size_t largest_message);
  // Frees a plan or a recipe, once no call needs it.
  void Release(uint32_t handle);

  // From the arguments (recipe, input, output, ticket), checked against the recipe's reach.
  Call MakeCall(const Napi::CallbackInfo& info) const;

  // From the arguments (recipe, input, output, ticket, patience, gate flag?, gate bits?). True if it is done already.
  bool Start(const Napi::CallbackInfo& info, Driver& driver);
  // [ticket, error?] for each call that has ended.
  Napi::Value TakeFinished(Napi::Env env, Driver& driver);
  bool has_pending() const { return !pending_.empty(); }

 private:
  struct Entry {
    Lane* lane;
    std::shared_ptr<const Plan> plan;
    std::shared_ptr<const Recipe> recipe;
  };

  uint32_t Add(Entry entry);
  const Entry& Find(Napi::Value handle) const;

  std::unordered_map<uint32_t, Entry> entries_;
  uint32_t last_handle_ = 0;
  // The dispatcher in JavaScript keeps the arrays of these calls alive and in place.
  std::unordered_map<const Call*, std::unique_ptr<Call>> pending_;
};

}  // namespace sealring
