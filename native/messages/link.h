// How packets get to one other rank: sealed on the rails, or through shared memory.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>

namespace sealring {

// A message up to this long is sent before a receive asks for it.
constexpr size_t kEagerBytes = 64 << 10;

// What goes before a payload. All packets but pieces arrive in the order in which they were put.
struct Packet {
  enum class Kind : uint8_t {
    kWhole,  // A message, as the payload.
    kOffer,  // A message whose data stays with its sender for now. The payload is its length and the offer's number.
    kPull,   // A receive has matched offer `tag`. The payload is the number of bytes that it wants.
    kPiece,  // Data of offer `tag`. In place of a mailbox it has its offset.
    kAsk,    // "Is this mailbox still open?"
    kOpen,   // The two answers.
    kGone,   // The payload is the number of pieces sent so far, which may yet be on their way.
    // No more messages with this tag can be sent, or received, by the rank that says so. `type` is the error's code,
    // and the payload its text.
    kSendsFailed,
    kReceivesFailed,
    kHold,  // Too many messages wait here: only offer them, until kResume.
    kResume,
  };

  uint64_t mailbox = 0;
  uint64_t tag : 48 = 0;
  uint64_t type : 8 = 0;
  Kind kind : 8 = Kind::kWhole;
};
static_assert(sizeof(Packet) == 16);

// Neither a packet nor its payload is to be trusted until one of these two has returned. Exactly one must be called.
class Payload {
 public:
  virtual void CopyTo(uint8_t* to) = 0;
  virtual void Discard() = 0;

  const size_t size;

 protected:
  explicit Payload(size_t bytes) : size(bytes) {}
  ~Payload() = default;
};

class PacketReader {
 public:
  virtual void Read(const Packet& packet, Payload& payload) = 0;

 protected:
  ~PacketReader() = default;
};

class Link {
 public:
  Link(size_t eager, size_t piece) : eager_bytes(std::min(eager, kEagerBytes)), piece_bytes(piece) {}
  virtual ~Link() = default;

  // Copies or seals the payload at once. False if there is no room for it now.
  virtual bool Put(const Packet& packet, std::span<const uint8_t> payload) = 0;
  // Whether something that was put needs this rank's help to leave.
  virtual bool has_unsent() const { return false; }
  // Whether the first `count` pieces that the other end put have all been read.
  virtual bool HasReadPieces(uint64_t) const { return true; }

  // The longest payloads of a whole message and of a piece.
  const size_t eager_bytes, piece_bytes;
};

}  // namespace sealring
