#pragma once

#include <unistd.h>

#include <utility>

#include "forks.h"

namespace sealring {

// Owns a file descriptor, and closes it. So does the child of a fork.
class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int number) : number_(number) {
    if (number_ >= 0) CloseOnFork(number_);
  }
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor() {
    if (number_ >= 0) close(Release());
  }

  explicit operator bool() const { return number_ >= 0; }
  int get() const { return number_; }
  int Release() {
    KeepOnFork(number_);
    return std::exchange(number_, -1);
  }

 private:
  int number_ = -1;
};

}  // namespace sealring
