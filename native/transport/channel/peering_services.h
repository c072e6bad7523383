#pragma once

#include <memory>

#include "crypto/keyring.h"
#include "trace.h"
#include "transport/rail.h"

namespace sealring {

class Peering;

// What all peerings of a rank share.
struct PeeringServices {
  const uint32_t rank;
  const double heartbeat_timeout;
  const bool quiet;
  Keyring& keys;
  BufferPool& pool;
  Trace& trace;
  RailListener& listener;
  std::vector<std::unique_ptr<Rail>> rails{};
  std::vector<uint32_t> polled{0};  // The rails on which frames may arrive.
  std::vector<Peering*> busy{};
};

}  // namespace sealring
