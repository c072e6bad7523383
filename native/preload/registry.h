#pragma once

#include <memory>
#include <mutex>
#include <unordered_map>
#include <utility>
#include <vector>

#include "preload/real_mpi.h"

namespace sealring::preload {

// What we know about MPI's objects, by handle. Any thread may use it. No entry is destroyed under the lock, since a
// destructor may call MPI, which may call the program, which may call us.
template <typename Handle, typename Entry>
class Registry {
 public:
  using Pointer = std::shared_ptr<Entry>;

  // It is never destroyed: programs call MPI from their exit handlers.
  static Registry& Get() {
    static auto& registry = *new Registry;
    return registry;
  }

  Pointer Find(Handle handle) {
    const std::lock_guard lock(mutex_);
    const auto found = entries_.find(handle);
    return found == entries_.end() ? nullptr : found->second;
  }

  // Makes the entry if there is none. `make` runs under the lock.
  template <typename Make>
  Pointer FindOrMake(Handle handle, Make make) {
    const std::lock_guard lock(mutex_);
    const auto found = entries_.find(handle);
    return found == entries_.end() ? entries_.emplace(handle, make()).first->second : found->second;
  }

  void Put(Handle handle, Pointer entry) {
    const std::lock_guard lock(mutex_);
    entries_[handle].swap(entry);
  }

  // With `expected`, only if that is still the entry: MPI may have given a freed handle to another thread.
  Pointer Take(Handle handle, const Entry* expected = nullptr) {
    const std::lock_guard lock(mutex_);
    const auto found = entries_.find(handle);
    if (found == entries_.end() || (expected && found->second.get() != expected)) return nullptr;
    return std::move(entries_.extract(found).mapped());
  }

  std::vector<Pointer> All() {
    const std::lock_guard lock(mutex_);
    std::vector<Pointer> all;
    for (const auto& entry : entries_) all.push_back(entry.second);
    return all;
  }

 private:
  std::mutex mutex_;
  std::unordered_map<Handle, Pointer> entries_;
};

// A program may free a datatype or an op that a pending call still uses. An `Entry` of either kind has `is_freed`, and
// frees the handle in its destructor if that is set.
template <typename Entry, typename Handle>
int FreeAfterLastUse(Handle* handle, Handle null, int (*free_now)(Handle*)) {
  const auto entry = handle ? Registry<Handle, Entry>::Get().Take(*handle) : nullptr;
  if (entry.use_count() <= 1) return free_now(handle);
  entry->is_freed = true;
  *handle = null;
  return MPI_SUCCESS;
}

}  // namespace sealring::preload
