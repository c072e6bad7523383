#include "engine/lane.h"

#include <algorithm>
#include <bit>

namespace sealring {

void Lane::Open(Membership membership) {
  Require(!is_open() && !closed_, "a lane is opened once, or its nonces would repeat");
  membership_ = std::move(membership);
  if (membership_.members.size() == services_.size) return;
  for (const uint32_t member : membership_.members) member_bits_ |= MemberBit(member);
}

void Lane::SetSource(std::unique_ptr<CallSource> source) {
  Require(!source_, "a lane has one source of calls");
  source_ = std::move(source);
}

void Lane::Close() {
  closed_ = true;
  Fail({Code::kClosed, "this communicator is closed"});
  membership_.host.reset();
  source_.reset();
  history_ = {};
  slices_ = std::vector<Slice>();
  scratch_ = {};
}

void Lane::Fail(const Failure& failure) {
  if (failure_) return;
  // The peers may exit because of the failure that is due, before this rank has had all that it needs from them.
  failure_ = due_failure_ && failure.code == Code::kPeerLost ? *due_failure_ : failure;
  for (Slice& slice : slices_) slice.DropFrames();
  early_.Clear();
  while (first_) EndCall(failure_);
  if (source_) source_->Fail(*failure_);
  services_.keys.Forget(id_);
}

void Lane::FailAfter(uint64_t calls, const Failure& failure) {
  if (!is_running() || dissenter_ || calls_completed_ >= calls) return Fail(failure);
  if (!due_failure_) due_failure_ = failure;
}

bool Lane::TakeNotice() {
  return !std::exchange(has_taken_notice_, true) && (!failure_ || failure_->code == Code::kClosed);
}

void Lane::Enqueue(Call& call) {
  if (!call.recipe && !failure_) return source_->Accept(call);
  (first_ ? last_->next : first_) = &call;
  last_ = &call;
  if (failure_) EndCall(failure_);
}

bool Lane::HasRunnableCall() {
  if (dissenter_) return false;
  if (!first_ && source_) first_ = last_ = source_->NextCall();
  return first_ != nullptr;
}

bool Lane::MeetPrerequisite() {
  const auto& next = first_->prerequisites[first_->prerequisites_met];
  if (const Gate* gate = std::get_if<Gate>(&next); gate && !gate->is_open()) return false;
  if (const Routine* routine = std::get_if<Routine>(&next)) (*routine)();
  first_->prerequisites_met++;
  return true;
}

void Lane::BeginCall() {
  const Recipe& recipe = *first_->recipe;
  HostMemory* host = membership_.host ? &*membership_.host : nullptr;
  const size_t window_bytes = recipe.shared_slots * recipe.slot_bytes;
  depth_ = std::min(recipe.depth, recipe.slices);
  // Each slice in flight needs a window of shared memory. With one to spare, a new slice can begin while a slower
  // neighbour still reads the window of a slice that has ended here.
  windows_ = depth_ + 1;
  if (host && window_bytes > 0) windows_ = std::min(windows_, host->Half(calls_begun_).size() / window_bytes);
  if (windows_ == 0) throw Failure(Code::kConfig, "shared memory is too small for " + recipe.description);

  scratch_per_slice_ = (Slice::ScratchSlots(recipe) + (host ? 0 : recipe.plan->shared_slots)) * recipe.slot_bytes;
  if (depth_ * scratch_per_slice_ > kMostScratchBytes) {
    throw Failure(Code::kInput, recipe.description + " needs over 1 GiB of scratch memory, which is the limit");
  }
  if (scratch_.size() < depth_ * scratch_per_slice_) scratch_ = Pages(std::bit_ceil(depth_ * scratch_per_slice_));
  while (slices_.size() < depth_) slices_.emplace_back(services_);

  context_ = {id_, first_, {recipe.signature, calls_begun_}, host, &unsent_, member_bits_};
  history_[calls_begun_++ % history_.size()] = first_->recipe;
  started_at_ = services_.trace.Start();
  services_.clock.Begin(last_began_at_ = CoarseNow());
}

void Lane::EndCall(const std::optional<Failure>& failure) {
  Call& call = *std::exchange(first_, first_->next);
  const bool has_begun = std::exchange(context_.call, nullptr);
  if (has_begun) services_.clock.End();
  // A rank may hear of a failure between two calls. Its timeline must still show which call that ended.
  if (call.recipe) {
    services_.trace.RecordSince(has_begun ? started_at_ : services_.trace.Start(),
                                failure ? Activity::kFailedCall : Activity::kCall, id_, call.recipe->input_bytes,
                                call.recipe->description);
  }
  call.failure = failure;
  call.done = true;
  if (call.detached) services_.finished.push_back(&call);
}

bool Lane::Advance() {
  bool moved = false;
  try {
    while (HasRunnableCall()) {
      if (has_prerequisites()) {
        // One in a turn, so that heartbeats and other lanes go on between routines.
        moved |= MeetPrerequisite();
        break;
      }
      if (!is_running()) BeginCall();
      if (!AdvanceCall()) break;
      moved = true;
      if (is_running()) break;
    }
  } catch (const Disagreement& disagreement) {
    dissenter_ = disagreement.peer;
  }
  activity_ += moved;
  return moved;
}

bool Lane::AdvanceCall() {
  const Recipe& recipe = *first_->recipe;
  bool moved = false;
  for (size_t index = retired_; index < begun_; index++) moved |= SliceAt(index).Advance();
  // Only one slice begins in a turn, so that segments which have arrived are opened while they are still in cache.
  if (begun_ < recipe.slices && begun_ - retired_ < depth_) moved |= BeginSlice();

  const size_t retired_before = retired_;
  while (retired_ < begun_ && SliceAt(retired_).done()) SliceAt(retired_++).DropFrames();
  if (context_.host && retired_ > retired_before) context_.host->SetFinished(first_slice_ + retired_);
  if (retired_ < recipe.slices || unsent_ > 0) return moved;

  previous_first_slice_ = std::exchange(first_slice_, first_slice_ + recipe.slices);
  begun_ = retired_ = 0;
  calls_completed_++;
  services_.totals.collectives += recipe.counted;
  EndCall(std::nullopt);
  if (due_failure_) Fail(*due_failure_);
  return true;
}

bool Lane::BeginSlice() {
  const Recipe& recipe = *first_->recipe;
  const uint64_t number = first_slice_ + begun_;
  uint8_t* scratch = scratch_.data() + begun_ % depth_ * scratch_per_slice_;
  uint8_t* shared = scratch + Slice::ScratchSlots(recipe) * recipe.slot_bytes;
  if (HostMemory* host = context_.host) {
    // Windows and counters are reused, so every neighbour must have finished the slice that last had this one's.
    // A call's first windows were last used two calls ago, as calls take the two halves of the memory in turn.
    const uint64_t window_free = begun_ < windows_ ? previous_first_slice_ : number - windows_ + 1;
    const uint64_t counter_free = number < HostMemory::kCounters ? 0 : number - HostMemory::kCounters + 1;
    const auto straggler = host->Straggler(std::max(window_free, counter_free));
    straggler_ = straggler ? std::optional(membership_.neighbours[*straggler]) : std::nullopt;
    if (straggler_) return false;
    shared = host->Half(context_.signature.call).data() + begun_ % windows_ * recipe.shared_slots * recipe.slot_bytes;
  }
  Slice& slice = SliceAt(begun_);
  slice.Begin(context_, begun_++, number, scratch, shared);
  while (auto held = early_.Take(number)) slice.Accept(std::move(*held));
  slice.Advance();
  return true;
}

void Lane::Accept(HeldSegment held) {
  if (failure_ || dissenter_) return;
  const uint64_t number = held.segment.header.slice;
  if (number < first_slice_ + retired_) throw Tampering(held, "was replayed or changed: its call is over");
  try {
    CatchUp(number);
    if (number >= first_slice_ + begun_) {
      return early_.Hold(std::move(held), has_calls() && number < first_slice_ + begun_ + kMostSlicesInFlight);
    }
    activity_++;
    SliceAt(number - first_slice_).Accept(std::move(held));
  } catch (const Disagreement& disagreement) {
    dissenter_ = disagreement.peer;
  }
}

// A rank that has fallen behind receives segments of many slices in one turn. If it began only one slice a turn, it
// would send less than it receives, so it begins them all now. The exception is a plan that replies to what it
// receives: the replies keep the rails busy, and new slices would only delay them.
void Lane::CatchUp(uint64_t number) {
  if (!is_running() || first_->recipe->plan->answers) return;
  if (number - first_slice_ >= std::min(first_->recipe->slices, retired_ + depth_)) return;
  while (number >= first_slice_ + begun_ && BeginSlice()) activity_++;
}

void Lane::AuditWaitingSegments() {
  early_.AuditAll();
  for (Slice& slice : slices_) slice.AuditReceived();
}

const Recipe* Lane::RecipeOf(uint64_t call) const {
  if (call >= calls_begun_ || calls_begun_ - call > history_.size()) return nullptr;
  return history_[call % history_.size()].get();
}

std::optional<uint32_t> Lane::AwaitedPeer() const {
  if (dissenter_) return dissenter_;
  return retired_ < begun_ ? slices_[retired_ % depth_].AwaitedPeer() : straggler_;
}

}  // namespace sealring
