#include "engine/slice.h"

#include "reduce/copy.h"

namespace sealring {

constexpr size_t kMostPrefetchedBytes = 512;

void Slice::Begin(const CallContext& context, size_t index, uint64_t number, uint8_t* scratch, uint8_t* shared) {
  context_ = &context;
  recipe_ = context.call->recipe.get();
  index_ = index;
  number_ = number;
  scratch_ = scratch;
  shared_ = shared;
  next_step_ = next_item_ = 0;
  done_ = false;
  segments_.clear();
  segments_.resize(recipe_->first_segment.back());
  if (recipe_->staged) Load();
}

size_t Slice::Length(uint32_t block) const {
  const size_t count = recipe_->extents[block].count, before = index_ * recipe_->slice_elements;
  return count > before ? std::min(count - before, recipe_->slice_elements) : 0;
}

size_t Slice::Length(std::span<const uint32_t> blocks) const {
  size_t count = 0;
  for (const uint32_t block : blocks) count += Length(block);
  return count;
}

uint8_t* Slice::Staged(uint32_t block) const {
  return scratch_ + (recipe_->plan->scratch_slots + block) * recipe_->slot_bytes;
}

uint8_t* Slice::Address(const Place& place, uint32_t block, size_t offset) const {
  offset *= SizeOf(recipe_->working);
  if (place.space == Space::kScratch || place.space == Space::kShared) {
    const auto slot = static_cast<size_t>(place.base + recipe_->plan->block_numbers[block]);
    return (place.space == Space::kScratch ? scratch_ : shared_) + slot * recipe_->slot_bytes + offset;
  }
  if (recipe_->staged) return Staged(block) + offset;
  const Extent& extent = recipe_->extents[block];
  // The parser has made sure that no step writes to the input.
  if (place.space == Space::kInput) return const_cast<uint8_t*>(context_->call->input) + Offset(extent.input) + offset;
  return context_->call->output + Offset(extent.output) + offset;
}

void Slice::Load() {
  for (uint32_t block = 0; block < recipe_->extents.size(); block++) {
    if (!recipe_->plan->reads_input[block] || Length(block) == 0) continue;
    const uint8_t* input = context_->call->input + Offset(recipe_->extents[block].input);
    recipe_->conversion.load(Staged(block), input, Length(block), {1, recipe_->prescale});
  }
}

void Slice::Store(uint32_t block, const uint8_t* sum) {
  uint8_t* output = context_->call->output + Offset(recipe_->extents[block].output);
  recipe_->conversion.store(output, sum, Length(block), recipe_->postscale);
}

void Slice::StoreRest() {
  const Plan& plan = *recipe_->plan;
  for (uint32_t block = 0; block < recipe_->extents.size(); block++) {
    if (!plan.uses_output[block] || plan.final_copy[block] || Length(block) == 0) continue;
    Store(block, Address({Space::kOutput, 0}, block));
  }
}

bool Slice::Advance() {
  if (done_) return false;
  const std::vector<Step>& steps = recipe_->plan->steps;
  const size_t first = next_step_;
  for (; next_step_ < steps.size(); next_step_++) {
    if (!Run(steps[next_step_])) return next_step_ > first;
  }
  if (recipe_->converts_output) StoreRest();
  done_ = true;
  return true;
}

bool Slice::Run(const Step& step) {
  using enum StepKind;
  switch (step.kind) {
    case kCopy:
    case kReduce: Combine(step); return true;
    case kSignal:
      if (context_->host) context_->host->Signal(number_, step.value, context_->signature.arguments);
      return true;
    case kWait: return Wait(step);
    case kRecv: return Receive(step);
    case kSend:
      Send(step);
      for (const uint32_t frame : step.items) Release(frame);
      return true;
    case kSeal: Seal(step); break;
    case kOpen: Open(step); break;
    case kPark: Park(step); break;
    default: Claim(step);
  }
  Release(step.subject);
  return true;
}

// A call in place has just read the lines that it writes, so they are in the cache.
bool Slice::FillsColdOutput(const Step& step) const {
  return recipe_->output_bytes >= kLeastStreamedOutputBytes && step.to.space == Space::kOutput && !recipe_->staged &&
         context_->call->input != context_->call->output;
}

void Slice::Combine(const Step& step) {
  auto span = services_.trace.Measure(step.kind == StepKind::kCopy ? Activity::kCopy : Activity::kReduce);
  for (const uint32_t block : step.items) {
    const size_t count = Length(block), bytes = count * SizeOf(recipe_->working);
    if (count == 0) continue;
    uint8_t* to = Address(step.to, block);
    const uint8_t* from = Address(step.from, block);
    if (step.kind == StepKind::kReduce) {
      recipe_->reduce(to, from, Address(step.onto, block), count);
    } else if (step.value != 0) {
      recipe_->wire_format.Round(to, from, count);
    } else if (recipe_->converts_output && recipe_->plan->final_copy[block] == next_step_) {
      Store(block, from);
    } else if (to != from && FillsColdOutput(step)) {
      StreamingCopy(to, from, bytes);
    } else if (to != from) {
      Copy(to, from, bytes);
    }
    span.Add(bytes);
  }
}

bool Slice::Wait(const Step& step) const {
  if (!context_->host) return true;
  PrefetchForNextStep();
  const auto signature = context_->host->Reached(step.neighbour, number_, step.value);
  if (!signature) return false;
  if (*signature != context_->signature.arguments) throw Disagreement{step.subject};
  // A neighbour that is in this call has ended all before it.
  context_->host->NoteFinished(step.neighbour, number_ - index_);
  return true;
}

// A short call's data then comes from the neighbour's cache together with its signal, and not after it.
void Slice::PrefetchForNextStep() const {
  const std::vector<Step>& steps = recipe_->plan->steps;
  if (recipe_->input_bytes > kMostPrefetchedBytes || next_step_ + 1 == steps.size()) return;
  const Step& next = steps[next_step_ + 1];
  if ((next.kind != StepKind::kReduce && next.kind != StepKind::kCopy) || next.items.empty()) return;
  for (const Place& place : {next.from, next.onto}) {
    if (place.space == Space::kShared) __builtin_prefetch(Address(place, next.items[0]));
  }
}

void Slice::Release(uint32_t frame) {
  if (recipe_->plan->frames[frame].last_step != next_step_) return;
  for (size_t i = recipe_->first_segment[frame]; i < recipe_->first_segment[frame + 1]; i++) segments_[i].buffer = {};
}

std::optional<uint32_t> Slice::AwaitedPeer() const {
  if (done_ || next_step_ == recipe_->plan->steps.size()) return std::nullopt;
  const Step& step = recipe_->plan->steps[next_step_];
  if (step.kind != StepKind::kWait && step.kind != StepKind::kRecv) return std::nullopt;
  return step.subject;
}

}  // namespace sealring
