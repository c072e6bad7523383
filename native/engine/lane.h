#pragma once

#include <array>

#include "engine/call_source.h"
#include "engine/early_segments.h"
#include "engine/slice.h"

namespace sealring {

struct Membership {
  std::vector<uint32_t> members;     // World ranks.
  std::vector<uint32_t> neighbours;  // The members on this host, this rank among them.
  std::optional<HostMemory> host;
};

// An ordered queue of calls among a set of ranks. It exists from the first frame that names it, which may come
// before this rank opens it.
class Lane {
 public:
  Lane(uint64_t id, Services& services) : id_(id), services_(services) {}

  void Open(Membership membership);
  // From now on the lane also takes calls that have no recipe, such as named calls or messages.
  void SetSource(std::unique_ptr<CallSource> source);
  // Later calls fail, and peers that wait for one are told so.
  void Close();
  void Fail(const Failure& failure);
  // For a failure on a peer that had completed so many calls. If the running call is one of them, it is finished first,
  // so that all ranks agree on the last call that succeeded.
  void FailAfter(uint64_t calls, const Failure& failure);
  // Notes that a peer has told of the lane's failure. True if that is news, as it is once on a lane that was only
  // closed.
  bool TakeNotice();

  void Enqueue(Call& call);
  void Accept(HeldSegment held);
  bool Advance();
  // Authenticates the segments that wait for a later step or slice: a changed header can send one there.
  void AuditWaitingSegments();

  uint64_t id() const { return id_; }
  const Membership& membership() const { return membership_; }
  bool is_open() const { return !membership_.members.empty(); }
  bool is_closed() const { return closed_; }
  const std::optional<Failure>& failure() const { return failure_; }
  bool has_calls() const { return first_ != nullptr || (source_ && source_->has_work()); }
  CallSource* source() const { return source_.get(); }
  // A rail still points at the lane while this holds.
  bool has_unsent() const { return unsent_ > 0; }
  bool is_running() const { return context_.call != nullptr; }
  bool has_prerequisites() const { return first_ && first_->prerequisites_met < first_->prerequisites.size(); }
  bool needs_rails() const { return is_running() && !context_.call->recipe->plan->frames.empty(); }

  uint64_t calls_begun() const { return calls_begun_; }
  uint64_t calls_completed() const { return calls_completed_; }
  uint64_t calls_before_failure() const { return calls_completed_ + (due_failure_ && !failure_); }
  // On the coarse clock.
  double last_began_at() const { return last_began_at_; }
  // When the running call began, if there is a timeline.
  double traced_since() const { return started_at_; }
  // The recipe of a recent call, by its number.
  const Recipe* RecipeOf(uint64_t call) const;
  // Grows whenever anything happens.
  uint64_t activity() const { return activity_; }
  std::optional<uint32_t> AwaitedPeer() const;
  // A peer that seems to be in a different call. The lane stands still from then on.
  std::optional<uint32_t> dissenter() const { return dissenter_; }

 private:
  static constexpr size_t kMostScratchBytes = size_t{1} << 30;

  // Whether there is a call to work on. If the queue is empty, the source may fill it.
  bool HasRunnableCall();
  // Takes the first call past its next gate or routine. False if the gate is closed.
  bool MeetPrerequisite();
  void BeginCall();
  void EndCall(const std::optional<Failure>& failure);
  bool AdvanceCall();
  bool BeginSlice();
  // Begins the slices up to the lane's slice `number`, if that is in this call and there is room.
  void CatchUp(uint64_t number);
  Slice& SliceAt(size_t index) { return slices_[index % depth_]; }

  const uint64_t id_;
  Services& services_;
  Membership membership_;
  uint64_t member_bits_ = 0;
  bool closed_ = false, has_taken_notice_ = false;
  std::optional<Failure> failure_;
  std::optional<Failure> due_failure_;  // Takes effect when the running call has ended.
  std::optional<uint32_t> dissenter_;
  std::optional<uint32_t> straggler_;  // A neighbour that still uses the shared memory that the next slice needs.
  uint64_t activity_ = 0;
  std::unique_ptr<CallSource> source_;

  Call *first_ = nullptr, *last_ = nullptr;
  uint64_t calls_begun_ = 0, calls_completed_ = 0;
  std::array<std::shared_ptr<const Recipe>, 16> history_;

  CallContext context_;
  double started_at_ = 0, last_began_at_ = 0;
  uint64_t first_slice_ = 0, previous_first_slice_ = 0;  // The lane's numbers for this call's and the last's slice 0.
  size_t begun_ = 0, retired_ = 0;  // How many of this call's slices have begun, and how many have ended.
  size_t depth_ = 1;                // The most slices in flight.
  size_t windows_ = 1;              // The pieces of shared memory that this call's slices take in turn.
  size_t unsent_ = 0;               // Messages that the rails have yet to send. The call ends only after them.
  std::vector<Slice> slices_;
  Pages scratch_;
  size_t scratch_per_slice_ = 0;
  EarlySegments early_{services_};
};

}  // namespace sealring
