#include "messages/peer.h"

#include "messages/post_office.h"

namespace sealring {
namespace {

using Kind = Packet::Kind;

struct Offer {
  uint64_t bytes, number;
};

std::string Encode(uint64_t number) { return {reinterpret_cast<const char*>(&number), sizeof number}; }

MessageCall* FindOffer(const CallList& calls, uint64_t number) {
  return calls.Find([&](const MessageCall& call) { return call.offer == number; });
}

}  // namespace

void Peer::Send(MessageCall& send) {
  outbox_.Append(send.in_queue);
  office_.Activate(*this);
}

void Peer::Pull(MessageCall& receive, uint64_t offer, uint64_t bytes) {
  Tell({.tag = offer, .kind = Kind::kPull}, Encode(bytes));
  receive.offer = offer;
  receive.wanted_bytes = bytes;
  if (bytes > 0) pulling_.Append(receive.in_queue);
}

void Peer::Tell(const Packet& packet, std::string payload) {
  notes_.push_back({packet, std::move(payload)});
  office_.Activate(*this);
}

void Peer::Resume() {
  if (std::exchange(holds_peer_, false)) Tell({.kind = Kind::kResume});
}

bool Peer::Advance() {
  const auto unput = std::ranges::find_if_not(notes_, [&](const Note& note) {
    return link_->Put(note.packet, {reinterpret_cast<const uint8_t*>(note.payload.data()), note.payload.size()});
  });
  bool moved = unput != notes_.begin();
  notes_.erase(notes_.begin(), unput);
  while (!outbox_.empty() && PutMessage(outbox_.front())) moved = true;
  // One piece in a turn, so that what arrives meanwhile is opened while it is still in cache.
  if (!streaming_.empty() && outbox_.empty() && notes_.empty()) moved |= PutPiece(streaming_.front());
  return moved;
}

bool Peer::PutMessage(MessageCall& send) {
  Packet packet{send.mailbox->id(), static_cast<uint64_t>(send.tag), static_cast<uint64_t>(send.type)};
  if (send.kind == MessageCall::Kind::kSend && send.bytes <= link_->eager_bytes && !is_held_) {
    if (!link_->Put(packet, {send.input, send.bytes})) return false;
    // A rail that fails as it sends ends every call.
    if (!send.done) send.mailbox->End(send);
    return true;
  }
  packet.kind = Kind::kOffer;
  const Offer offer{send.bytes, send.offer = offers_++ % kTagLimit};
  if (!link_->Put(packet, {reinterpret_cast<const uint8_t*>(&offer), sizeof offer})) return false;
  if (!send.done) offered_.Append(send.in_queue);
  return true;
}

bool Peer::PutPiece(MessageCall& send) {
  const size_t bytes = std::min<uint64_t>(link_->piece_bytes, send.wanted_bytes - send.moved_bytes);
  if (!link_->Put({send.moved_bytes, send.offer, 0, Kind::kPiece}, {send.input + send.moved_bytes, bytes}))
    return false;
  pieces_put_++;
  if (!send.done) send.mailbox->NoteMoved(send, bytes);
  return true;
}

void Peer::Read(const Packet& packet, Payload& payload) {
  switch (packet.kind) {
    case Kind::kWhole:
    case Kind::kOffer: return ReadMessage(packet, payload);
    case Kind::kPull: return ReadPull(packet, payload);
    case Kind::kPiece: return ReadPiece(packet, payload);
    default: return ReadNote(packet, payload);
  }
}

// Every rank opens a mailbox before any may use it, so one that is not here has been closed.
void Peer::ReadMessage(const Packet& packet, Payload& payload) {
  Mailbox* mailbox = office_.FindMailbox(packet.mailbox, rank_);
  if (!mailbox) return payload.Discard();
  if (packet.type > static_cast<uint64_t>(kRefusal)) Reject(payload);
  Envelope envelope{mailbox->RankOf(rank_), static_cast<int64_t>(packet.tag), static_cast<Type>(packet.type),
                    payload.size};
  if (packet.kind == Kind::kWhole) {
    mailbox->Deliver(envelope, payload);
  } else {
    const auto offer = ReadAs<Offer>(payload);
    envelope.bytes = offer.bytes;
    mailbox->DeliverOffer(envelope, offer.number);
  }
  if (!office_.letters().is_full() || std::exchange(holds_peer_, true)) return;
  Tell({.kind = Kind::kHold});
  office_.NoteHeld(*this);
}

// Here and below, a call that is not found has failed meanwhile.
void Peer::ReadPull(const Packet& packet, Payload& payload) {
  const auto bytes = ReadAs<uint64_t>(payload);
  MessageCall* send = FindOffer(offered_, packet.tag);
  if (!send) return;
  send->wanted_bytes = std::min(bytes, send->bytes);
  streaming_.Append(send->in_queue);
  office_.Activate(*this);
  send->mailbox->NoteMoved(*send, 0);
}

void Peer::ReadPiece(const Packet& packet, Payload& payload) {
  MessageCall* receive = FindOffer(pulling_, packet.tag);
  if (!receive) return payload.Discard();
  const uint64_t offset = packet.mailbox;
  if (offset > receive->wanted_bytes || payload.size > receive->wanted_bytes - offset) Reject(payload);
  payload.CopyTo(receive->output + offset);
  receive->mailbox->NoteMoved(*receive, payload.size);
}

void Peer::ReadNote(const Packet& packet, Payload& payload) {
  Mailbox* mailbox = office_.FindMailbox(packet.mailbox, rank_);
  switch (packet.kind) {
    case Kind::kAsk:
      payload.Discard();
      if (mailbox) return Tell({.mailbox = packet.mailbox, .kind = Kind::kOpen});
      return Tell({.mailbox = packet.mailbox, .kind = Kind::kGone}, Encode(pieces_put_));
    case Kind::kOpen:
    case Kind::kGone: {
      const bool is_gone = packet.kind == Kind::kGone && link_->HasReadPieces(ReadAs<uint64_t>(payload));
      if (packet.kind == Kind::kOpen) payload.Discard();
      if (mailbox) mailbox->watch().NoteAnswer(mailbox->RankOf(rank_), is_gone);
      return;
    }
    case Kind::kSendsFailed:
    case Kind::kReceivesFailed: {
      if (packet.type > static_cast<uint64_t>(Code::kClosed)) Reject(payload);
      std::string text(payload.size, ' ');
      payload.CopyTo(reinterpret_cast<uint8_t*>(text.data()));
      if (!mailbox) return;
      const Flow flow{mailbox->RankOf(rank_), static_cast<int64_t>(packet.tag), packet.kind == Kind::kReceivesFailed};
      return mailbox->FailHere(flow, {static_cast<Code>(packet.type), text});
    }
    case Kind::kHold:
    case Kind::kResume:
      payload.Discard();
      is_held_ = packet.kind == Kind::kHold;
      return;
    default: Reject(payload);
  }
}

template <class T>
T Peer::ReadAs(Payload& payload) const {
  T value;
  if (payload.size != sizeof value) Reject(payload);
  payload.CopyTo(reinterpret_cast<uint8_t*>(&value));
  return value;
}

void Peer::Reject(Payload& payload) const {
  payload.Discard();
  throw Failure(Code::kIntegrity, "a frame from " + RankName(rank_) + " is no part of a message");
}

}  // namespace sealring
