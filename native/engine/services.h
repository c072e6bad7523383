#pragma once

#include "crypto/keyring.h"
#include "engine/call.h"
#include "engine/call_clock.h"
#include "trace.h"
#include "transport/rail_set.h"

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
  CallClock clock{};
  std::vector<Call*> finished{};  // Detached calls that have ended.
};

}  // namespace sealring
