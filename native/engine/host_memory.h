#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "engine/plan.h"

namespace sealring {

// Memory that the ranks of one host map, and that only their user can attach.
//
// It is a System V segment, marked for removal as soon as it exists. Linux lets others attach such a segment, and
// frees it with its last user, so even SIGKILL leaves nothing behind. A page takes memory only once it is used.
class SharedMemory {
 public:
  // Null when the system's limits leave no room. `label` is a random text that is stored after the `bytes`.
  static std::shared_ptr<SharedMemory> Create(const std::string& label, size_t bytes);
  // Ids are small numbers that another container uses too, so the label must show that it is the right segment.
  static std::shared_ptr<SharedMemory> Attach(int id, const std::string& label, size_t bytes);

  SharedMemory(int id, void* start, size_t bytes);
  SharedMemory(const SharedMemory&) = delete;
  ~SharedMemory();

  int id() const { return id_; }
  std::span<uint8_t> bytes() const { return bytes_; }

 private:
  const int id_;
  const std::span<uint8_t> bytes_;
};

// A lane's part of the shared memory: each rank's counters, then two halves for data. Calls take turns with the halves,
// so a rank may begin one while its neighbours still read the last.
class HostMemory {
 public:
  static constexpr size_t kCounters = 64;

  HostMemory(std::shared_ptr<SharedMemory> memory, size_t offset, size_t bytes, size_t ranks, size_t own_index);

  static size_t CounterBytes(size_t ranks) { return ranks * sizeof(RankState); }

  std::span<uint8_t> Half(uint64_t call) const {
    return data_.subspan(call % 2 * (data_.size() / 2), data_.size() / 2);
  }

  void MarkAttached() { ranks_[own_index_].attached.store(1, std::memory_order_release); }
  bool AllAttached() const;

  void Signal(uint64_t slice, uint32_t stage, uint64_t signature) {
    Counter& counter = ranks_[own_index_].counters[slice % kCounters];
    counter.signature.store(signature, std::memory_order_relaxed);
    counter.position.store(Position(slice, stage), std::memory_order_release);
  }

  // The neighbour's signature, once it has reached `stage`.
  std::optional<uint64_t> Reached(size_t neighbour, uint64_t slice, uint32_t stage) const {
    const Counter& counter = ranks_[neighbour].counters[slice % kCounters];
    if (counter.position.load(std::memory_order_acquire) < Position(slice, stage)) return std::nullopt;
    return counter.signature.load(std::memory_order_relaxed);
  }

  void SetFinished(uint64_t slices) {
    ranks_[own_index_].finished.store(slices, std::memory_order_release);
    NoteFinished(own_index_, slices);
  }
  // What is known here need not be fetched from the neighbour's cache.
  void NoteFinished(size_t neighbour, uint64_t slices) {
    known_finished_[neighbour] = std::max(known_finished_[neighbour], slices);
  }
  // A neighbour that has not yet finished this many slices, if there is one.
  std::optional<size_t> Straggler(uint64_t slices);

 private:
  struct alignas(64) Counter {
    std::atomic<uint64_t> position, signature;
  };
  struct RankState {
    alignas(64) std::atomic<uint64_t> finished;
    std::atomic<uint64_t> attached;
    Counter counters[kCounters];
  };

  static uint64_t Position(uint64_t slice, uint32_t stage) { return slice << kStageBits | stage; }

  std::shared_ptr<SharedMemory> memory_;
  std::span<RankState> ranks_;
  std::span<uint8_t> data_;
  size_t own_index_;
  std::vector<uint64_t> known_finished_;  // By neighbour.
};

}  // namespace sealring
