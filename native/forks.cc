#include "forks.h"

#include <pthread.h>
#include <unistd.h>

#include <mutex>
#include <set>

namespace sealring {
namespace {

struct Inheritance {
  std::mutex mutex;  // Held across a fork, so that the child finds the lists whole.
  std::set<int> descriptors;
  std::set<const WipeOnFork*> keys;
};

// Never destroyed, as threads may still run while the process exits.
Inheritance& inheritance() {
  static auto* const kept = new Inheritance;
  return *kept;
}

void Disinherit() {
  Inheritance& all = inheritance();
  // A child that forks again may have given these numbers to other files.
  if (!is_forked_child) {
    for (const int descriptor : all.descriptors) close(descriptor);
    for (const WipeOnFork* key : all.keys) key->Wipe();
  }
  is_forked_child = true;
  all.mutex.unlock();
}

}  // namespace

bool is_forked_child = false;

void GuardAgainstForks() {
  [[maybe_unused]] static const int once =
      pthread_atfork([] { inheritance().mutex.lock(); }, [] { inheritance().mutex.unlock(); }, Disinherit);
}

void CloseOnFork(int descriptor) {
  const std::lock_guard lock(inheritance().mutex);
  inheritance().descriptors.insert(descriptor);
}

void KeepOnFork(int descriptor) {
  const std::lock_guard lock(inheritance().mutex);
  inheritance().descriptors.erase(descriptor);
}

WipeOnFork::WipeOnFork(std::function<void()> wipe) : wipe_(std::move(wipe)) {
  const std::lock_guard lock(inheritance().mutex);
  inheritance().keys.insert(this);
}

WipeOnFork::~WipeOnFork() {
  const std::lock_guard lock(inheritance().mutex);
  inheritance().keys.erase(this);
}

}  // namespace sealring
