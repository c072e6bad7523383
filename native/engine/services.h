#pragma once

#include "crypto/keyring.h"
#include "engine/call.h"
#include "engine/trace.h"
#include "rails/rail_set.h"

namespace sealring {

struct Totals {
  uint64_t collectives = 0, sealed_bytes = 0, opened_bytes = 0;
};

// What all lanes of an engine share.
struct Services {
  const uint32_t rank, size;
  Keyring& keys;
  BufferPool& pool;
  RailSet& rails;
  Trace& trace;
  Totals totals{};
  std::vector<Call*> finished{};  // Detached calls that have ended.
};

// A segment with the buffer that keeps it alive; one in shared memory, or on loan from a rail, has none.
struct HeldSegment {
  Segment segment;
  Buffer buffer;
  int from = -1;
  bool audited = false;
};

// Ends a loan, by copying the segment to a buffer of its own.
inline void Keep(BufferPool& pool, HeldSegment& held) {
  if (held.buffer) return;
  held.buffer = pool.Take(held.segment.size());
  std::memcpy(held.buffer.data(), held.segment.bytes, held.segment.size());
  held.segment.bytes = held.buffer.data();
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
inline void Audit(const Keyring& keys, HeldSegment& held) {
  std::vector<uint8_t> payload;
  if (!std::exchange(held.audited, true) && !keys.OpenStray(held.segment, payload)) throw Tampering(held, kForged);
}

}  // namespace sealring
