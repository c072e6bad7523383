#pragma once

#include "engine/early_segments.h"
#include "messages/link.h"

namespace sealring {

// A link between hosts. Each packet is one segment of kMessageLane, with the packet in the signature's place.
//
// Its `frame` is the recipient, its `index` is 1 for a piece and 0 otherwise, and its `slice` counts the segments with
// that frame and index. So no nonce repeats, and the recipient can take each place once. Rails may reorder segments.
// A piece is opened when it comes, straight into its receive, and any other packet waits for its turn.
class SealedLink final : public Link {
 public:
  // At most `depth` pieces wait for the rails at a time.
  SealedLink(uint32_t peer, size_t piece, size_t depth, Services& services, PacketReader& reader);

  bool Put(const Packet& packet, std::span<const uint8_t> payload) override;
  bool has_unsent() const override { return ordered_.unsent + pieces_.unsent > 0; }
  bool HasReadPieces(uint64_t count) const override { return pieces_.next_unread >= count; }

  void Accept(HeldSegment held);

 private:
  struct Sequence {
    const size_t most_unsent;
    size_t unsent = 0;
    uint64_t sent = 0, next_unread = 0;
  };

  void AcceptPiece(HeldSegment& held);
  void Open(const HeldSegment& held);
  [[noreturn]] void Reject(HeldSegment& held, const char* symptom);

  const uint32_t peer_;
  Services& services_;
  PacketReader& reader_;
  Sequence ordered_, pieces_;
  EarlySegments early_{services_};
  std::vector<uint64_t> early_pieces_;  // Those read beyond `next_unread`, sorted.
};

}  // namespace sealring
