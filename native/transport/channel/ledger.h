// The accounts of one strand, which let its connections come and go without a segment being lost or repeated.
//
// Each connection has a generation, and at most one is open. Both ends count the bytes of whole segments, across
// generations. Once an end has closed a generation it never reads from it again, so the count that it states then is
// final, and tells the other end exactly what to send again.
#pragma once

#include "transport/channel/queue.h"
#include "transport/message.h"

namespace sealring {

// What one end states about a strand. It stays true for ever, so it may arrive late, twice or out of order.
struct Standing {
  uint32_t strand = 0;
  uint32_t closed_through = 0;  // Nothing more is read from this generation, or an earlier one.
  uint64_t received = 0;
};
static_assert(sizeof(Standing) == 16);

class Ledger {
 public:
  bool is_open() const { return generation_ > closed_through_; }
  bool was_opened() const { return generation_ > 0; }
  uint32_t closed_through() const { return closed_through_; }
  uint64_t received() const { return received_; }
  uint64_t kept_bytes() const { return sent_ - acknowledged_; }
  size_t kept_messages() const { return kept_.size(); }

  // Closes all generations so far, and gives one to dial with. One end takes the odd numbers and the other the even,
  // so of two simultaneous dials exactly one wins.
  uint32_t Propose(bool odd);
  // Whether the peer's dial, or the answer to this end's, may open that generation.
  bool MayAccept(uint32_t generation) const { return generation > newest_; }
  bool MayConfirm(uint32_t generation) const { return generation == newest_ && generation > closed_through_; }
  // Learn() must have been given the standing that came with the dial or the answer.
  void Open(uint32_t generation) { newest_ = generation_ = generation; }
  void Close() { closed_through_ = newest_; }

  void Keep(const Message& message) {
    kept_.Push({message.buffer, message.bytes, {}});
    sent_ += message.bytes.size();
  }
  void CountReceived(size_t bytes) { received_ += bytes; }

  // Lets go of what the peer has received. If the peer has closed the connection, this end does too, and what never
  // arrived goes to `unreceived`. Throws if the count is impossible.
  void Learn(const Standing& theirs, Queue<Message>& unreceived);

 private:
  uint32_t newest_ = 0;      // The highest generation that this end knows of.
  uint32_t generation_ = 0;  // The last that was opened, on which the kept messages left.
  uint32_t closed_through_ = 0;
  uint64_t sent_ = 0, acknowledged_ = 0, received_ = 0;
  Queue<Message> kept_;
};

}  // namespace sealring
