#pragma once

#include <unordered_map>
#include <variant>

#include "binding/values.h"
#include "engine/driver.h"
#include "named/negotiator.h"

namespace sealring {

// The plans, recipes, rungs, forms and unfinished calls that JavaScript refers to by number.
// src/backend/native/calls.ts describes the arguments.
class CallTable {
 public:
  uint32_t AddPlan(Lane& lane, Plan plan);
  uint32_t AddRecipe(Napi::Object settings, size_t largest_message);
  uint32_t AddRung(const Napi::CallbackInfo& info);
  uint32_t AddForm(const Napi::CallbackInfo& info);
  // Frees any of these, once no call needs it.
  void Release(uint32_t handle);

  // From the arguments (recipe, input, output, ticket), checked against the recipe's reach.
  Call MakeCall(const Napi::CallbackInfo& info) const;
  // Both say whether the call is done already.
  bool Start(const Napi::CallbackInfo& info, Driver& driver);
  bool Submit(const Napi::CallbackInfo& info, Driver& driver);
  void Negotiate(const Napi::CallbackInfo& info, Driver& driver);

  // An outcome for each call that has ended.
  Napi::Value TakeFinished(Napi::Env env, Driver& driver);
  bool has_pending() const { return !pending_.empty(); }

 private:
  template <class T>
  using Shared = std::shared_ptr<const T>;
  struct Entry {
    Lane* lane;
    std::variant<Shared<Plan>, Shared<Recipe>, Shared<Rung>, Shared<Form>> value;
  };

  uint32_t Add(Entry entry);
  const Entry& Find(Napi::Value handle) const;
  template <class T>
  static const Shared<T>& As(const Entry& entry);
  // Null for `undefined`.
  template <class T>
  Shared<T> Optional(Napi::Value handle) const;
  bool Launch(std::shared_ptr<Call> call, double patience, Driver& driver);

  std::unordered_map<uint32_t, Entry> entries_;
  uint32_t last_handle_ = 0;
  // The dispatcher in JavaScript keeps the arrays of these calls alive and in place.
  std::unordered_map<const Call*, std::shared_ptr<Call>> pending_;
};

}  // namespace sealring
