#include "messages/mailbox.h"

#include "messages/descriptions.h"
#include "messages/post_office.h"

namespace sealring {
namespace {

using Kind = MessageCall::Kind;

bool TagFits(int64_t wanted, int64_t tag) { return wanted == tag || (wanted == kAny && tag < kFirstPrivateTag); }

bool Disagree(const MessageCall& receive, const Envelope& envelope) {
  return receive.type != envelope.type || (receive.kind == Kind::kExactReceive && receive.bytes != envelope.bytes);
}

}  // namespace

Mailbox::Mailbox(const Lane& lane, PostOffice& office)
    : lane_(lane), office_(office), ranks_(office.services().size, -1), members_(lane.membership().members.size()) {
  for (int32_t rank = 0; rank < size(); rank++) {
    ranks_[WorldRankOf(rank)] = rank;
    if (WorldRankOf(rank) == office.services().rank) continue;
    (office.IsOnThisHost(WorldRankOf(rank)) ? has_neighbours_ : spans_hosts_) = true;
  }
  own_rank_ = ranks_[office.services().rank];
  Require(own_rank_ >= 0, "a lane must include this rank");
  office.Register(*this);
}

Mailbox::~Mailbox() { office_.Unregister(*this); }

Mailbox* Mailbox::Of(const Lane& lane) {
  if (lane.failure()) return nullptr;
  auto* mailbox = dynamic_cast<Mailbox*>(lane.source());
  Require(mailbox != nullptr, "this lane takes no messages");
  return mailbox;
}

void Mailbox::Check(const MessageCall& call, size_t size) {
  const int least = call.is_send() || call.kind == Kind::kExactReceive ? 0 : kAny;
  Require(call.peer >= least && call.peer < static_cast<int64_t>(size), "a message names a rank that does not exist");
  Require(call.tag >= least && call.tag < kTagLimit, "a message's tag is out of range");
}

Peer& Mailbox::PeerOf(int32_t rank) const { return office_.PeerOf(WorldRankOf(rank)); }

void Mailbox::Accept(Call& accepted) {
  auto& call = static_cast<MessageCall&>(accepted);
  call.mailbox = this;
  call.started_at = office_.services().trace.Start();
  call.needs_rails = call.peer == kAny ? spans_hosts_ : !office_.IsOnThisHost(WorldRankOf(call.peer));
  call.needs_neighbours = call.peer == kAny ? has_neighbours_ : !call.needs_rails;
  office_.Count(call, 1);
  pending_.Append(call.in_mailbox);

  if (const Failure* failure = FailureOf({call.peer, call.tag, call.is_send()})) return End(call, *failure);
  if (call.is_send()) return PeerOf(call.peer).Send(call);
  if (const auto found = FindLetter(call)) {
    if (!call.is_probe()) return Hand(*found, call);
    Show(*found, call);
    return End(call);
  }
  if (call.claim != 0) return End(call, Failure(Code::kInput, "the message that was claimed is no longer here"));
  call.place = receives_posted_++;
  (call.peer == kAny ? wildcards_ : members_[call.peer].receives).Append(call.in_queue);
}

bool Mailbox::TryProbe(MessageCall& probe) {
  if (const Failure* failure = FailureOf({probe.peer, probe.tag, false})) throw *failure;
  const auto found = FindLetter(probe);
  if (found) Show(*found, probe);
  return found.has_value();
}

void Mailbox::Cancel(MessageCall& call) {
  if (call.done || call.is_send() || call.envelope) return;
  call.cancelled = true;
  End(call);
}

MessageCall* Mailbox::FindReceive(const Envelope& envelope) const {
  const auto fits = [&](const MessageCall& call) { return TagFits(call.tag, envelope.tag); };
  MessageCall *named = members_[envelope.from].receives.Find(fits), *wildcard = wildcards_.Find(fits);
  return named && (!wildcard || named->place < wildcard->place) ? named : wildcard;
}

std::optional<Mailbox::Found> Mailbox::FindLetter(const MessageCall& call) {
  std::optional<Found> oldest;
  const auto search = [&](Letters& list) {
    const auto letter = std::ranges::find_if(list, [&](const Letter& each) {
      return call.claim != 0 ? each.arrival == call.claim : TagFits(call.tag, each.envelope.tag);
    });
    if (letter != list.end() && (!oldest || letter->arrival < oldest->letter->arrival)) oldest = {&list, letter};
  };
  if (call.claim != 0) {
    search(claimed_);
  } else if (call.peer != kAny) {
    search(members_[call.peer].letters);
  } else {
    for (Member& member : members_) search(member.letters);
  }
  return oldest;
}

void Mailbox::Deliver(const Envelope& envelope, Payload& payload) {
  if (FailureOf({envelope.from, envelope.tag, false})) return payload.Discard();
  MessageCall* receive = FindReceive(envelope);
  if (!receive || receive->is_probe() || Disagree(*receive, envelope) || envelope.bytes > receive->bytes) {
    return File(envelope, &payload, std::nullopt);
  }
  payload.CopyTo(receive->output);
  receive->envelope = envelope;
  End(*receive);
}

void Mailbox::DeliverOffer(const Envelope& envelope, uint64_t offer) {
  if (!FailureOf({envelope.from, envelope.tag, false})) File(envelope, nullptr, offer);
}

void Mailbox::File(const Envelope& envelope, Payload* payload, std::optional<uint64_t> offer) {
  Letters& list = members_[envelope.from].letters;
  const Found found{&list, office_.letters().Add(list, payload)};
  found.letter->envelope = envelope;
  found.letter->arrival = ++arrivals_;
  found.letter->offer = offer;
  NoteActivity(envelope.from);
  while (MessageCall* call = FindReceive(envelope)) {
    if (!call->is_probe()) return Hand(found, *call);
    const bool claims = call->kind == Kind::kClaim;
    Show(found, *call);
    End(*call);
    if (claims) return;
  }
}

void Mailbox::Show(Found found, MessageCall& probe) {
  probe.envelope = found.letter->envelope;
  if (probe.kind != Kind::kClaim) return;
  probe.claim = found.letter->arrival;
  claimed_.splice(claimed_.end(), *found.list, found.letter);
}

// As in MPI, a receive that is too short is filled, and fails alone.
void Mailbox::Hand(Found found, MessageCall& receive) {
  const Envelope envelope = found.letter->envelope;
  const auto offer = found.letter->offer;
  const bool disagree = Disagree(receive, envelope);
  const uint64_t bytes = disagree ? 0 : std::min(envelope.bytes, receive.bytes);
  if (!offer) std::copy_n(found.letter->data.data(), bytes, receive.output);
  office_.letters().Remove(*found.list, found.letter);
  receive.envelope = envelope;
  if (disagree && receive.kind == Kind::kExactReceive) {
    return FailOnBothEnds({envelope.from, envelope.tag, false}, Mismatch(*this, receive));
  }
  if (offer) PeerOf(envelope.from).Pull(receive, *offer, bytes);
  if (!offer || bytes == 0) EndReceive(receive);
}

void Mailbox::NoteMoved(MessageCall& call, uint64_t bytes) {
  call.moved_bytes += bytes;
  if (call.moved_bytes < call.wanted_bytes) return NoteActivity(FlowOf(call).peer);
  call.is_send() ? End(call) : EndReceive(call);
}

void Mailbox::EndReceive(MessageCall& receive) {
  if (Disagree(receive, *receive.envelope)) return End(receive, Mismatch(*this, receive));
  if (receive.envelope->bytes > receive.bytes) return End(receive, Truncation(*this, receive));
  End(receive);
}

void Mailbox::End(MessageCall& call, std::optional<Failure> failure) {
  Services& services = office_.services();
  call.in_mailbox.Unlink();
  call.in_queue.Unlink();
  office_.Count(call, -1);
  NoteActivity(FlowOf(call).peer);
  if (!failure && !call.cancelled && !call.is_probe()) {
    services.totals.collectives += call.type != kRefusal && call.tag < kFirstPrivateTag;
  }
  if (services.trace.is_enabled() && !call.cancelled && !call.is_probe() && call.type != kRefusal) {
    // Each direction between two ranks has a track.
    const uint64_t track = id() + 2 * static_cast<uint64_t>(FlowOf(call).peer + 1) + call.is_send();
    services.trace.RecordSince(call.started_at, failure ? Activity::kFailedCall : Activity::kCall, track, call.bytes,
                               Describe(*this, call));
  }
  call.failure = std::move(failure);
  call.done = true;
  if (call.detached) services.finished.push_back(&call);
}

void Mailbox::NoteActivity(int32_t peer) {
  activity_++;
  if (peer != kAny) members_[peer].activity++;
}

void Mailbox::Fail(const Failure& failure) {
  pending_.ForEach([&](MessageCall& call) { End(call, failure); });
  const auto all = [](const Letter&) { return true; };
  for (Member& member : members_) office_.letters().RemoveIf(member.letters, all);
  office_.letters().RemoveIf(claimed_, all);
}

const Failure* Mailbox::FailureOf(const Flow& flow) const {
  if (lane_.failure()) return &*lane_.failure();
  const auto found = failed_flows_.find(flow);
  return found == failed_flows_.end() ? nullptr : &found->second;
}

void Mailbox::FailOnBothEnds(const Flow& flow, const Failure& failure) {
  const auto kind = flow.is_outgoing ? Packet::Kind::kSendsFailed : Packet::Kind::kReceivesFailed;
  PeerOf(flow.peer).Tell({id(), static_cast<uint64_t>(flow.tag), static_cast<uint64_t>(failure.code), kind},
                         failure.what());
  FailHere(flow, failure);
}

void Mailbox::FailHere(const Flow& flow, const Failure& failure) {
  failed_flows_.try_emplace(flow, failure);
  pending_.ForEach([&](MessageCall& call) {
    if (FlowOf(call) == flow) End(call, failure);
  });
  if (flow.is_outgoing) return;
  const auto has_tag = [&](const Letter& letter) { return letter.envelope.tag == flow.tag; };
  office_.letters().RemoveIf(members_[flow.peer].letters, has_tag);
}

}  // namespace sealring
