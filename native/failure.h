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

// How an error crosses a C boundary, as in api/sealring.h: below 0, and one past the codes for any other exception.
constexpr int StatusOf(Code code) { return -1 - static_cast<int>(code); }
constexpr int kArgumentStatus = StatusOf(Code::kClosed) - 1;

inline int StatusOf(const std::exception& error) {
  const auto* failure = dynamic_cast<const Failure*>(&error);
  return failure ? StatusOf(failure->code) : kArgumentStatus;
}

// The reverse of StatusOf.
[[noreturn]] inline void ThrowStatus(int status, const std::string& message) {
  if (status >= 0 || status <= kArgumentStatus) throw std::out_of_range(message);
  throw Failure(static_cast<Code>(-1 - status), message);
}

// Guards what a client hands over. In Node it surfaces as a RangeError.
inline void Require(bool holds, const char* what) {
  if (!holds) throw std::out_of_range(what);
}

inline std::string RankName(int64_t rank) { return "rank " + std::to_string(rank); }

}  // namespace sealring
