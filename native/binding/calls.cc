#include "binding/calls.h"

namespace sealring {
namespace {

std::vector<Extent> ExtentsOf(Napi::Value value) {
  const auto numbers = ElementsOf<double>(value);
  std::vector<Extent> extents;
  for (size_t i = 0; i + 2 < numbers.size(); i += 3) {
    extents.push_back({CountOf(numbers[i]), CountOf(numbers[i + 1]), CountOf(numbers[i + 2])});
  }
  return extents;
}

}  // namespace

uint32_t CallTable::Add(Entry entry) {
  do last_handle_ = (last_handle_ + 1) % INT32_MAX;
  while (entries_.contains(last_handle_));
  entries_.emplace(last_handle_, std::move(entry));
  return last_handle_;
}

const CallTable::Entry& CallTable::Find(Napi::Value handle) const {
  const auto found = entries_.find(IndexOf(handle));
  Require(found != entries_.end(), "no such plan or recipe");
  return found->second;
}

uint32_t CallTable::AddPlan(Lane& lane, Plan plan) {
  return Add({&lane, std::make_shared<Plan>(std::move(plan)), nullptr});
}

uint32_t CallTable::AddRecipe(Napi::Object settings, size_t largest_message) {
  const auto get = [&](const char* name) { return settings.Get(name); };
  const Entry& entry = Find(get("plan"));
  RecipeSettings read{
      .plan = entry.plan,
      .extents = ExtentsOf(get("extents")),
      .slice_elements = CountOf(get("sliceElements")),
      .slices = CountOf(get("slices")),
      .depth = CountOf(get("depth")),
      .segment_bytes = CountOf(get("segmentBytes")),
      .shared_slots = CountOf(get("sharedSlots")),
      .stored = ChoiceOf(get("stored"), Type::kI128),
      .working = ChoiceOf(get("working"), Type::kI128),
      .wire = ChoiceOf(get("wire"), Type::kI128),
      .op = ChoiceOf(get("op"), Op::kProduct),
      .prescale = NumberOf(get("prescale")),
      .postscale = {NumberOf(get("divisor")), NumberOf(get("postscale"))},
      .description = TextOf(get("description")),
  };
  return Add({entry.lane, entry.plan, std::make_shared<Recipe>(std::move(read), largest_message)});
}

void CallTable::Release(uint32_t handle) { entries_.erase(handle); }

Call CallTable::MakeCall(const Napi::CallbackInfo& info) const {
  const Entry& entry = Find(info[0]);
  Require(entry.recipe != nullptr, "no such recipe");
  const auto input = BytesOf(info[1]), output = BytesOf(info[2]);
  Require(input.size() >= entry.recipe->input_bytes && output.size() >= entry.recipe->output_bytes,
          "an array is shorter than its call needs");
  Call call;
  call.lane = entry.lane;
  call.recipe = entry.recipe;
  call.input = input.data();
  call.output = output.data();
  call.ticket = IndexOf(info[3]);
  return call;
}

bool CallTable::Start(const Napi::CallbackInfo& info, Driver& driver) {
  auto pending = std::make_unique<Call>(MakeCall(info));
  Call& call = *pending;
  if (!info[5].IsUndefined()) {
    const auto flag = ElementsOf<uint32_t>(info[5]);
    Require(!flag.empty(), "a gate needs a flag");
    call.gate = {flag.data(), info[6].As<Napi::Number>().Uint32Value()};
  }
  if (driver.Start(call, NumberOf(info[4]))) {
    if (call.failure) throw *call.failure;
    return true;
  }
  pending_.emplace(&call, std::move(pending));
  return false;
}

Napi::Value CallTable::TakeFinished(Napi::Env env, Driver& driver) {
  return ToArray(env, driver.TakeFinished(), [&](const Call* call) {
    auto outcome = Napi::Array::New(env);
    outcome.Set(0u, call->ticket);
    if (call->failure) outcome.Set(1u, ToError(env, *call->failure));
    pending_.erase(call);
    return outcome;
  });
}

}  // namespace sealring
