#pragma once

#include <algorithm>
#include <utility>
#include <vector>

namespace sealring {

// A queue in a ring buffer. Unlike std::deque, it allocates nothing once it has grown to its working size.
template <class Item>
class Queue {
 public:
  bool empty() const { return size_ == 0; }
  size_t size() const { return size_; }
  Item& front() { return At(0); }
  Item& back() { return At(size_ - 1); }

  void Push(Item item) {
    if (size_ == items_.size()) Grow();
    At(size_++) = std::move(item);
  }
  Item TakeFront() {
    Item item = std::exchange(front(), {});
    first_++;
    size_--;
    return item;
  }
  Item TakeBack() { return std::exchange(At(--size_), {}); }

 private:
  Item& At(size_t index) { return items_[(first_ + index) & (items_.size() - 1)]; }

  void Grow() {
    std::vector<Item> larger(std::max<size_t>(4, 2 * items_.size()));
    for (size_t i = 0; i < size_; i++) larger[i] = std::move(At(i));
    items_ = std::move(larger);
    first_ = 0;
  }

  std::vector<Item> items_;  // Its size is a power of two.
  size_t first_ = 0, size_ = 0;
};

}  // namespace sealring
