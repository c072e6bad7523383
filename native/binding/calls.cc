#include "binding/calls.h"

#include <array>

#include "binding/routines.h"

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

void SetArrays(Call& call, Napi::Value input, size_t input_bytes, Napi::Value output, size_t output_bytes) {
  const auto from = BytesOf(input), to = input == output ? from : BytesOf(output);
  Require(from.size() >= input_bytes && to.size() >= output_bytes, "an array is shorter than its call needs");
  call.input = from.data();
  call.output = to.data();
}

std::string ShortTextOf(Napi::Value value) {
  std::string text = TextOf(value);
  Require(!text.empty() && text.size() <= kLongestNewsText, "a text is empty or too long");
  return text;
}

std::variant<Gate, Routine> PrerequisiteOf(Napi::Value value) {
  const auto pair = value.As<Napi::Array>();
  if (!pair.Get(0u).IsTypedArray()) return RoutineOf(pair.Get(0u));
  const auto flag = ElementsOf<uint32_t>(pair.Get(0u));
  Require(!flag.empty(), "a gate needs a flag");
  return Gate{flag.data(), pair.Get(1u).As<Napi::Number>().Uint32Value()};
}

Napi::Value ToDecision(Napi::Env env, const Decision& decision) {
  return ToArray(env, std::array{decision.name, decision.record}, std::identity());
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

template <class T>
const CallTable::Shared<T>& CallTable::As(const Entry& entry) {
  Require(std::holds_alternative<Shared<T>>(entry.value), "no such plan or recipe");
  return std::get<Shared<T>>(entry.value);
}

template <class T>
CallTable::Shared<T> CallTable::Optional(Napi::Value handle) const {
  return handle.IsUndefined() ? nullptr : As<T>(Find(handle));
}

uint32_t CallTable::AddPlan(Lane& lane, Plan plan) {
  return Add({&lane, std::make_shared<const Plan>(std::move(plan))});
}

uint32_t CallTable::AddRecipe(Napi::Object settings, size_t largest_message) {
  const auto get = [&](const char* name) { return settings.Get(name); };
  const Entry& entry = Find(get("plan"));
  RecipeSettings read{
      .plan = As<Plan>(entry),
      .extents = ExtentsOf(get("extents")),
      .slice_elements = CountOf(get("sliceElements")),
      .slices = CountOf(get("slices")),
      .depth = CountOf(get("depth")),
      .segment_bytes = CountOf(get("segmentBytes")),
      .shared_slots = CountOf(get("sharedSlots")),
      .stored = ChoiceOf(get("stored"), Type::kI128),
      .working = ChoiceOf(get("working"), Type::kI128),
      .wire = ChoiceOf(get("wire"), Type::kI128),
      .op = ChoiceOf(get("op"), Op::kLogicalXor),
      .prescale = NumberOf(get("prescale")),
      .postscale = {NumberOf(get("divisor")), NumberOf(get("postscale"))},
      .description = TextOf(get("description")),
      .record = TextOf(get("record")),
      .counted = FlagOf(get("counted")),
  };
  return Add({entry.lane, std::make_shared<const Recipe>(std::move(read), largest_message)});
}

uint32_t CallTable::AddRung(const Napi::CallbackInfo& info) {
  const Entry& entry = Find(info[0]);
  return Add({entry.lane, std::make_shared<const Rung>(As<Recipe>(entry), CountOf(info[1]), Optional<Rung>(info[2]))});
}

uint32_t CallTable::AddForm(const Napi::CallbackInfo& info) {
  Form form{ShortTextOf(info[0]), ShortTextOf(info[1]), CountOf(info[2]), Optional<Recipe>(info[3])};
  return Add({nullptr, std::make_shared<const Form>(std::move(form))});
}

void CallTable::Release(uint32_t handle) { entries_.erase(handle); }

Call CallTable::MakeCall(const Napi::CallbackInfo& info) const {
  const Entry& entry = Find(info[0]);
  Call call;
  call.lane = entry.lane;
  call.recipe = As<Recipe>(entry);
  SetArrays(call, info[1], call.recipe->input_bytes, info[2], call.recipe->output_bytes);
  call.ticket = IndexOf(info[3]);
  return call;
}

bool CallTable::Launch(std::shared_ptr<Call> call, double patience, Driver& driver) {
  if (!driver.Start(*call, patience)) {
    const Call* key = call.get();
    pending_.emplace(key, std::move(call));
    return false;
  }
  if (call->failure) throw *call->failure;
  return true;
}

bool CallTable::Start(const Napi::CallbackInfo& info, Driver& driver) {
  auto call = std::make_shared<Call>(MakeCall(info));
  if (!info[5].IsUndefined()) {
    const auto list = info[5].As<Napi::Array>();
    for (uint32_t i = 0; i < list.Length(); i++) call->prerequisites.push_back(PrerequisiteOf(list.Get(i)));
  }
  return Launch(std::move(call), NumberOf(info[4]), driver);
}

void CallTable::Negotiate(const Napi::CallbackInfo& info, Driver& driver) {
  const Entry& entry = Find(info[0]);
  const Driver::Access access(driver);
  const auto size = static_cast<uint32_t>(entry.lane->membership().members.size());
  NegotiatorSettings settings{IndexOf(info[1], size), size, NumberOf(info[2]), CountOf(info[3]), As<Rung>(entry)};
  entry.lane->SetSource(std::make_unique<Negotiator>(std::move(settings), access->services()));
}

bool CallTable::Submit(const Napi::CallbackInfo& info, Driver& driver) {
  auto request = std::make_shared<Request>();
  request->lane = Find(info[0]).lane;
  Require(request->lane && request->lane->source(), "this lane takes no named calls");
  request->kind = ChoiceOf(info[1], Request::Kind::kResume);
  request->ticket = IndexOf(info[2]);
  request->submitted_at = Now();
  if (request->kind == Request::Kind::kNamed) {
    request->name = ShortTextOf(info[4]);
    request->form = As<Form>(Find(info[5]));
    request->ladder = Optional<Rung>(info[6]);
    const auto& [description, record, bytes, recipe] = *request->form;
    Require(!request->ladder || !recipe, "a call has a recipe or a ladder, not both");
    SetArrays(*request, info[7], recipe ? recipe->input_bytes : bytes, info[8], recipe ? recipe->output_bytes : bytes);
  }
  return Launch(std::move(request), NumberOf(info[3]), driver);
}

Napi::Value CallTable::TakeFinished(Napi::Env env, Driver& driver) {
  return ToArray(env, driver.TakeFinished(), [&](const Call* call) {
    auto outcome = Napi::Array::New(env);
    outcome.Set(0u, call->ticket);
    if (call->failure) outcome.Set(1u, ToError(env, *call->failure));
    if (!call->recipe) {
      const auto& request = static_cast<const Request&>(*call);
      outcome.Set(2u, request.decided_at - request.submitted_at);
      const auto decision = [&](const Decision& each) { return ToDecision(env, each); };
      if (request.handed_over) outcome.Set(3u, ToArray(env, *request.handed_over, decision));
    }
    pending_.erase(call);
    return outcome;
  });
}

}  // namespace sealring
