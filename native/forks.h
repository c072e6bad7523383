// What the child of a fork must not inherit. Clients fork without exec, as PyTorch's data loaders do. Such a child
// would keep a dead rank's sockets open, and would repeat the parent's nonces if it sealed anything.
#pragma once

#include <functional>

namespace sealring {

// From now on, the child of a fork closes the noted descriptors, runs every WipeOnFork, and knows that it is forked.
void GuardAgainstForks();

extern bool is_forked_child;

void CloseOnFork(int descriptor);
void KeepOnFork(int descriptor);

// Make it the last member of an object that holds a key, so that it comes after the key and goes before it.
class WipeOnFork {
 public:
  // `wipe` runs in the child, where another thread may have held any lock.
  explicit WipeOnFork(std::function<void()> wipe);
  WipeOnFork(const WipeOnFork&) = delete;
  ~WipeOnFork();

  void Wipe() const { wipe_(); }

 private:
  const std::function<void()> wipe_;
};

}  // namespace sealring
