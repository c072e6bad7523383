#pragma once

#include "messages/link.h"
#include "messages/message_call.h"

namespace sealring {

class PostOffice;

// The exchange of messages with one rank of the world, for all communicators.
//
// A short message is sent whole. A long or synchronous one is only offered, and its pieces follow once a receive has
// pulled it. So every message takes its place in the order at once, and none waits behind data that nobody wants yet.
class Peer final : public PacketReader {
 public:
  Peer(uint32_t rank, PostOffice& office) : rank_(rank), office_(office) {}

  void Connect(std::unique_ptr<Link> link) { link_ = std::move(link); }
  Link& link() const { return *link_; }

  // These three only queue work, which Advance() does.
  void Send(MessageCall& send);
  // Asks for `bytes` of an offered message. If that is not 0, `receive` ends when they have come.
  void Pull(MessageCall& receive, uint64_t offer, uint64_t bytes);
  void Tell(const Packet& packet, std::string payload = {});

  bool Advance();
  bool has_work() const { return !notes_.empty() || !outbox_.empty() || !streaming_.empty() || link_->has_unsent(); }
  // Lets the peer send whole messages again, if it was told not to.
  void Resume();

  void Read(const Packet& packet, Payload& payload) override;

  bool is_active = false;  // Whether the post office has it among those with work.

 private:
  struct Note {
    Packet packet;
    std::string payload;
  };

  bool PutMessage(MessageCall& send);
  bool PutPiece(MessageCall& send);
  void ReadMessage(const Packet& packet, Payload& payload);
  void ReadPull(const Packet& packet, Payload& payload);
  void ReadPiece(const Packet& packet, Payload& payload);
  void ReadNote(const Packet& packet, Payload& payload);
  template <class T>
  T ReadAs(Payload& payload) const;
  [[noreturn]] void Reject(Payload& payload) const;

  const uint32_t rank_;
  PostOffice& office_;
  std::unique_ptr<Link> link_;
  std::vector<Note> notes_;
  CallList outbox_, offered_, streaming_;  // A send passes through these in turn.
  CallList pulling_;
  uint64_t offers_ = 0, pieces_put_ = 0;
  bool is_held_ = false, holds_peer_ = false;
};

}  // namespace sealring
