#pragma once

#include <map>

#include "engine/lane.h"
#include "messages/letters.h"
#include "messages/mail_watch.h"

namespace sealring {

class Peer;
class PostOffice;

// The messages with one tag that go one way between this rank and another.
struct Flow {
  int32_t peer;
  int64_t tag;
  bool is_outgoing;
  auto operator<=>(const Flow&) const = default;
};

// Once a receive has matched a message, its flow is that message's.
inline Flow FlowOf(const MessageCall& call) {
  return call.envelope ? Flow{call.envelope->from, call.envelope->tag, false}
                       : Flow{call.peer, call.tag, call.is_send()};
}

// Matches the messages of one communicator by MPI's rules: a message goes to the oldest receive that fits it, and a
// receive takes the oldest message that fits it. It has a lane of its own, with which it closes or fails.
class Mailbox final : public CallSource {
 public:
  Mailbox(const Lane& lane, PostOffice& office);
  ~Mailbox() override;

  // Throws unless `lane` has a mailbox, or has failed, in which case it gives null.
  static Mailbox* Of(const Lane& lane);

  // Throws if the call names a rank or a tag that cannot be. Accept() takes only calls that have passed this.
  static void Check(const MessageCall& call, size_t size);
  void Accept(Call& call) override;
  void Fail(const Failure& failure) override;
  std::vector<Wait> Waits(size_t most) const override { return watch_.Waits(most); }
  // Does a probe's work without waiting. False if no such message is here.
  bool TryProbe(MessageCall& probe);
  // Ends a receive or a probe that has matched nothing.
  void Cancel(MessageCall& call);

  // For the peers.
  void Deliver(const Envelope& envelope, Payload& payload);
  void DeliverOffer(const Envelope& envelope, uint64_t offer);
  // Ends the call if these were its last bytes.
  void NoteMoved(MessageCall& call, uint64_t bytes);
  void End(MessageCall& call, std::optional<Failure> failure = std::nullopt);

  // Fails the flow's pending and later calls: on both its ranks, or on this one alone.
  void FailOnBothEnds(const Flow& flow, const Failure& failure);
  void FailHere(const Flow& flow, const Failure& failure);

  uint64_t id() const { return lane_.id(); }
  const Lane& lane() const { return lane_; }
  int32_t size() const { return static_cast<int32_t>(members_.size()); }
  int32_t own_rank() const { return own_rank_; }
  // -1 for a rank of the world that is no member.
  int32_t RankOf(uint32_t world_rank) const { return ranks_[world_rank]; }
  uint32_t WorldRankOf(int32_t rank) const { return lane_.membership().members[rank]; }
  Peer& PeerOf(int32_t rank) const;
  const CallList& pending() const { return pending_; }
  // Grows whenever anything happens between this rank and `peer`, which may be kAny.
  uint64_t activity(int32_t peer) const { return peer == kAny ? activity_ : members_[peer].activity; }
  MailWatch& watch() { return watch_; }

 private:
  struct Member {
    CallList receives;  // With the probes, but without those for any source.
    Letters letters;
    uint64_t activity = 0;
  };
  struct Found {
    Letters* list;
    Letters::iterator letter;
  };

  const Failure* FailureOf(const Flow& flow) const;
  MessageCall* FindReceive(const Envelope& envelope) const;
  std::optional<Found> FindLetter(const MessageCall& call);
  void File(const Envelope& envelope, Payload* payload, std::optional<uint64_t> offer);
  void Show(Found found, MessageCall& probe);
  void Hand(Found found, MessageCall& receive);
  void EndReceive(MessageCall& receive);
  void NoteActivity(int32_t peer);

  const Lane& lane_;
  PostOffice& office_;
  std::vector<int32_t> ranks_;  // By world rank.
  int32_t own_rank_ = 0;
  bool spans_hosts_ = false, has_neighbours_ = false;
  std::vector<Member> members_;
  CallList pending_, wildcards_;
  Letters claimed_;
  std::map<Flow, Failure> failed_flows_;
  uint64_t receives_posted_ = 0, arrivals_ = 0, activity_ = 0;
  MailWatch watch_{*this};
};

}  // namespace sealring
