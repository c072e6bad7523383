#include "api/status.h"

#include <algorithm>
#include <cstring>

namespace sealring {
namespace {

static_assert(StatusOf(Code::kConfig) == SEALRING_ERR_CONFIG && kArgumentStatus == SEALRING_ERR_ARGUMENT);

// Of a fixed size, so that a lack of memory can be reported too.
thread_local char last_error[16 << 10];

}  // namespace

int Report(const std::exception& error) noexcept {
  const size_t length = std::min(std::strlen(error.what()), sizeof last_error - 1);
  std::memcpy(last_error, error.what(), length);
  last_error[length] = 0;
  return StatusOf(error);
}

}  // namespace sealring

const char* sealring_last_error() { return sealring::last_error; }

const char* sealring_error_name(int status) {
  constexpr const char* kNames[] = {"ERR_CONFIG",         "ERR_AUTH",    "ERR_INTEGRITY", "ERR_MISMATCH",
                                    "ERR_DUPLICATE_NAME", "ERR_TIMEOUT", "ERR_PEER_LOST", "ERR_INPUT",
                                    "ERR_CLOSED",         "ERR_ARGUMENT"};
  return status < 0 && status >= SEALRING_ERR_ARGUMENT ? kNames[-1 - status] : "no error";
}
