// Turns the core's exceptions into the statuses of sealring.h.
#pragma once

#include "api/sealring.h"
#include "failure.h"
#include "forks.h"

namespace sealring {

// Sets this thread's last error, and gives its status.
int Report(const std::exception& error) noexcept;

// Runs the body of a C function, which returns a status or nothing.
template <class Body>
int Guarded(Body body) noexcept {
  try {
    if (is_forked_child) {
      throw Failure(Code::kClosed, "this process was forked from one that had started Sealring, and cannot use it");
    }
    if constexpr (std::is_void_v<decltype(body())>) {
      body();
      return SEALRING_OK;
    } else {
      return body();
    }
  } catch (const std::exception& error) {
    return Report(error);
  }
}

}  // namespace sealring
