#pragma once

#include <unordered_map>

#include "engine/engine.h"
#include "messages/mailbox.h"
#include "messages/peer.h"
#include "messages/ring_link.h"

namespace sealring {

struct PostSettings {
  size_t piece_bytes = 0, depth = 0;  // Between hosts: the length of a long message's pieces, and how many may queue.
  std::vector<uint32_t> neighbours;   // The ranks of this host, this one among them.
  // From `offset` on, this has a ring of `ring_bytes` for each ordered pair of neighbours. Null for a lone rank.
  std::shared_ptr<SharedMemory> memory;
  size_t offset = 0, ring_bytes = 0;
};

// All the messages of one rank: a Peer for each rank that it has dealt with, and a Mailbox for each communicator.
class PostOffice final : public Courier {
 public:
  // Makes the engine's post office.
  static void Open(Engine& engine, PostSettings settings);
  // Makes an open lane into a mailbox. All its members must have done so before any uses it.
  static void OpenMailbox(Engine& engine, Lane& lane);
  // Takes in what has come, and does a probe's work without waiting. False if no such message is here.
  static bool TryProbe(Engine& engine, MessageCall& probe);

  PostOffice(Engine& engine, PostSettings settings);

  void Accept(HeldSegment held) override;
  bool Advance() override;
  void Inspect(double now) override;
  bool is_busy() const override { return pending_ > 0 || !active_.empty(); }
  bool has_outgoing() const override { return !active_.empty(); }
  bool needs_rails() const override { return awaiting_rails_ > 0 || has_unsent_; }
  bool needs_neighbours() const override { return awaiting_neighbours_ > 0 || (!active_.empty() && !has_unsent_); }

  // For the mailboxes and the peers.
  Services& services() const { return services_; }
  LetterStore& letters() { return letters_; }
  bool IsOnThisHost(uint32_t rank) const { return is_on_this_host_[rank]; }
  Peer& PeerOf(uint32_t rank);
  // Null unless the mailbox is open, and has `sender` as a member.
  Mailbox* FindMailbox(uint64_t id, uint32_t sender) const;
  void Register(Mailbox& mailbox) { mailboxes_[mailbox.id()] = &mailbox; }
  void Unregister(Mailbox& mailbox) { mailboxes_.erase(mailbox.id()); }
  // `change` is 1 as a call begins, and -1 as it ends.
  void Count(const MessageCall& call, int change);
  void Activate(Peer& peer);
  void NoteHeld(Peer& peer) { held_.push_back(&peer); }

 private:
  void ConnectRings(uint32_t rank, std::span<uint8_t> outgoing, std::span<uint8_t> incoming);

  Engine& engine_;
  Services& services_;
  const PostSettings settings_;
  std::vector<bool> is_on_this_host_;
  Pages own_ring_;
  std::vector<std::unique_ptr<Peer>> peers_;  // By world rank.
  std::vector<RingLink*> rings_;
  std::vector<Peer*> active_, held_;
  std::unordered_map<uint64_t, Mailbox*> mailboxes_;
  LetterStore letters_;
  int64_t pending_ = 0, awaiting_rails_ = 0, awaiting_neighbours_ = 0;
  bool has_unsent_ = false;
  double next_inspection_ = 0;
};

}  // namespace sealring
