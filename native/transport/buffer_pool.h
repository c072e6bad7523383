#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <functional>
#include <span>
#include <utility>
#include <vector>

namespace sealring {

// Anonymous memory on huge pages where the kernel has them, touched once so that no step takes a page fault.
class Pages {
 public:
  Pages() = default;
  explicit Pages(size_t bytes);
  Pages(Pages&& other) noexcept { *this = std::move(other); }
  Pages& operator=(Pages&& other) noexcept {
    std::swap(mapping_, other.mapping_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Pages();

  uint8_t* data() const { return bytes_.data(); }
  size_t size() const { return bytes_.size(); }
  void KeepMapped() { mapping_ = {}; }

 private:
  std::span<uint8_t> mapping_, bytes_;
};

// A counted reference to a pooled buffer. Only the thread that holds the engine touches one.
class Buffer {
 public:
  struct Block {
    uint8_t* data;
    Block** free_list;
    Block* next_free;
    uint32_t references;
  };

  Buffer() = default;
  explicit Buffer(Block* block) : block_(block) { block_->references++; }
  Buffer(const Buffer& other) : block_(other.block_) {
    if (block_) block_->references++;
  }
  Buffer(Buffer&& other) noexcept : block_(std::exchange(other.block_, nullptr)) {}
  Buffer& operator=(Buffer other) noexcept {
    std::swap(block_, other.block_);
    return *this;
  }
  ~Buffer() {
    if (block_ && --block_->references == 0) block_->next_free = std::exchange(*block_->free_list, block_);
  }

  explicit operator bool() const { return block_ != nullptr; }
  uint8_t* data() const { return block_->data; }

 private:
  Block* block_ = nullptr;
};

// Buffers for messages, in a few sizes. The last one freed is the next one taken, as it is still in cache.
class BufferPool {
 public:
  static constexpr size_t kLimitBytes = size_t{1} << 30;
  static constexpr size_t kSmallBytes = 17 << 10;

  explicit BufferPool(size_t largest_message);

  size_t largest_message() const { return largest_message_; }
  Buffer Take(size_t bytes);

  // Leaves the memory mapped for good, as a transport that could not be stopped may still use it.
  void Abandon() {
    for (Pages& slab : slabs_) slab.KeepMapped();
  }

  const std::vector<Pages>& slabs() const { return slabs_; }
  // Tells of each new slab, so that a rail registers it with its adapter once.
  void OnSlab(std::function<void(const Pages&)> observer);

 private:
  struct SizeClass {
    size_t bytes;
    Buffer::Block* free = nullptr;
  };

  uint8_t* Carve(size_t bytes);

  const size_t largest_message_;
  std::array<SizeClass, 5> classes_;
  std::deque<Buffer::Block> blocks_;
  std::vector<Pages> slabs_;
  size_t carved_ = 0;
  std::function<void(const Pages&)> observer_;
};

}  // namespace sealring
