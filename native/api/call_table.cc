#include "api/call_table.h"

#include "named/votes.h"

namespace sealring {
namespace {

std::vector<Extent> ExtentsOf(Argument value) {
  const auto numbers = value.Elements<double>();
  const auto count = [&](size_t index) { return Argument::CountOf(numbers[index]); };
  std::vector<Extent> extents;
  for (size_t i = 0; i + 2 < numbers.size(); i += 3) extents.push_back({count(i), count(i + 1), count(i + 2)});
  return extents;
}

Blueprint::Regions RegionsOf(Argument regions) {
  return {regions.Field("first").Count(), regions.Field("stride").Count(), regions.Field("count").Count()};
}

uint32_t HandleOrZero(Argument handle) { return handle.is_nothing() ? 0 : handle.Index(); }

}  // namespace

std::string ShortText(std::string text) {
  Require(!text.empty() && text.size() <= kLongestNewsText, "a text is empty or too long");
  return text;
}

uint32_t CallTable::Add(Entry entry) {
  do last_handle_ = last_handle_ % INT32_MAX + 1;
  while (entries_.contains(last_handle_));
  entries_.emplace(last_handle_, std::move(entry));
  return last_handle_;
}

void CallTable::ReleaseAllOf(const Lane& lane) {
  std::erase_if(entries_, [&](const auto& entry) { return entry.second.lane == &lane; });
}

uint32_t CallTable::AddPlan(Lane& lane, Plan plan) {
  return Add({&lane, std::make_shared<const Plan>(std::move(plan))});
}

RecipeSettings CallTable::LengthlessSettings(Argument settings) const {
  const auto get = [&](const char* name) { return settings.Field(name); };
  RecipeSettings read{};
  read.plan = Get<Plan>(get("plan").Index());
  read.segment_bytes = get("segmentBytes").Count();
  read.shared_slots = get("sharedSlots").Count();
  read.stored = get("stored").Choice(Type::kI128);
  read.working = get("working").Choice(Type::kI128);
  read.wire = get("wire").Choice(Type::kI128);
  read.op = get("op").Choice(Op::kLogicalXor);
  read.prescale = get("prescale").Number();
  read.postscale = {get("divisor").Number(), get("postscale").Number()};
  read.counted = get("counted").Flag();
  return read;
}

uint32_t CallTable::AddBlueprint(Argument settings, size_t largest_message) {
  const Argument limits = settings.Field("limits");
  Blueprint blueprint{
      .settings = LengthlessSettings(settings),
      .inputs = RegionsOf(settings.Field("inputs")),
      .outputs = RegionsOf(settings.Field("outputs")),
      .split = settings.Field("split").Count(),
      .grain = settings.Field("grain").Count(),
      .limits = {limits.Field("longestBytes").Count(), limits.Field("stepBytes").Count(), limits.Field("depth").Count(),
                 limits.Field("blockBytesInFlight").Count()},
      .largest_message = largest_message,
  };
  return Add({LaneOf(settings.Field("plan").Index()), std::make_shared<const Blueprint>(std::move(blueprint))});
}

uint32_t CallTable::Cut(const Arguments& arguments) {
  const uint32_t handle = arguments[0].Index();
  std::vector<uint64_t> counts;
  for (const double count : arguments[1].Elements<double>()) counts.push_back(Argument::CountOf(count));
  return Add({LaneOf(handle), Get<Blueprint>(handle)->Cut(counts, arguments[2].Text(), arguments[3].Text())});
}

uint32_t CallTable::AddRecipe(Argument settings, size_t largest_message) {
  RecipeSettings read = LengthlessSettings(settings);
  read.extents = ExtentsOf(settings.Field("extents"));
  read.slice_elements = settings.Field("sliceElements").Count();
  read.slices = settings.Field("slices").Count();
  read.depth = settings.Field("depth").Count();
  read.description = settings.Field("description").Text();
  read.record = settings.Field("record").Text();
  Lane* lane = LaneOf(settings.Field("plan").Index());
  return Add({lane, std::make_shared<const Recipe>(std::move(read), largest_message)});
}

uint32_t CallTable::AddRung(const Arguments& arguments) {
  const uint32_t recipe = arguments[0].Index();
  const auto shorter = Optional<Rung>(HandleOrZero(arguments[2]));
  return Add({LaneOf(recipe), std::make_shared<const Rung>(Get<Recipe>(recipe), arguments[1].Count(), shorter)});
}

uint32_t CallTable::AddForm(const Arguments& arguments) {
  Form form{ShortText(arguments[0].Text()), ShortText(arguments[1].Text()), arguments[2].Count(),
            Optional<Recipe>(HandleOrZero(arguments[3]))};
  return Add({nullptr, std::make_shared<const Form>(std::move(form))});
}

}  // namespace sealring
