// A segment that a rank holds, and what can turn out to be wrong with one.
#pragma once

#include "crypto/keyring.h"
#include "failure.h"
#include "transport/buffer_pool.h"

namespace sealring {

// A segment with the buffer that keeps it alive; one in shared memory, or on loan from a rail, has none.
struct HeldSegment {
  Segment segment;
  Buffer buffer;
  int from = -1;
  bool audited = false;
};

// Copies the segment to a buffer of its own size, which ends a loan.
inline void Keep(BufferPool& pool, HeldSegment& held) {
  Buffer own = pool.Take(held.segment.size());
  std::memcpy(own.data(), held.segment.bytes, held.segment.size());
  held.segment.bytes = own.data();
  held.buffer = std::move(own);
}

// Thrown on a sign that `peer` made a different call. The watchdog then finds out how it differs.
struct Disagreement {
  uint32_t peer;
};

inline Failure Tampering(const HeldSegment& held, const std::string& symptom) {
  const uint32_t origin = held.segment.header.origin;
  const bool forwarded = held.from >= 0 && static_cast<uint32_t>(held.from) != origin;
  return {Code::kIntegrity, "a frame from " + RankName(held.from < 0 ? origin : held.from) +
                                (forwarded ? ", in the name of " + RankName(origin) + "," : "") + " " + symptom};
}

constexpr const char* kForged = "failed authentication: it was changed on the way, or is from another job";

// Checks a segment's tag ahead of its turn. That costs a second decryption, so it is for slow paths only.
inline void Audit(Keyring& keys, HeldSegment& held) {
  if (!std::exchange(held.audited, true) && !keys.Authenticate(held.segment)) throw Tampering(held, kForged);
}

}  // namespace sealring
