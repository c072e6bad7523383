#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

namespace sealring {

// The order is that of ERROR_CODES in src/common/errors.ts.
enum class Code : uint8_t {
  kConfig,
  kAuth,
  kIntegrity,
  kMismatch,
  kDuplicateName,
  kTimeout,
  kPeerLost,
  kInput,
  kClosed
};

struct Failure : std::runtime_error {
  Failure(Code code, const std::string& message) : std::runtime_error(message), code(code) {}
  Code code;
};

// Guards what JavaScript hands over; it surfaces as a RangeError.
inline void Require(bool holds, const char* what) {
  if (!holds) throw std::out_of_range(what);
}

inline std::string RankName(int64_t rank) { return "rank " + std::to_string(rank); }

}  // namespace sealring
