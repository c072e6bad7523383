#pragma once

#include <deque>
#include <span>

#include "named/request.h"

namespace sealring {

// Named calls that run as one transfer. Several are copied through a buffer, and a single one runs in place.
struct Batch {
  std::vector<Request*> requests;
  size_t bytes = 0;

  // Reads the requests' arrays now.
  Call Pack(std::vector<uint8_t>& buffer) const;
  void Unpack(const std::vector<uint8_t>& buffer) const;
};

// Depends only on the requests' arguments and order, so that all ranks cut alike.
std::deque<Batch> CutIntoBatches(std::span<Request* const> requests, size_t most_bytes);

}  // namespace sealring
