#pragma once

#include <list>
#include <vector>

#include "messages/link.h"
#include "messages/message_call.h"

namespace sealring {

// A message that has come before its receive.
struct Letter {
  Envelope envelope;
  uint64_t arrival = 0;           // Counts up from 1 in each mailbox.
  std::optional<uint64_t> offer;  // Set if the data is still with the sender.
  std::vector<uint8_t> data;
};
using Letters = std::list<Letter>;

// Counts a rank's letters, and keeps used ones so that the steady state allocates nothing.
class LetterStore {
 public:
  // Appends a letter to `list`. With a payload, that is its data.
  Letters::iterator Add(Letters& list, Payload* payload) {
    if (spare_.empty()) spare_.emplace_back();
    const auto letter = spare_.begin();
    letter->data.resize(payload ? payload->size : 0);
    if (payload) payload->CopyTo(letter->data.data());
    list.splice(list.end(), spare_, letter);
    count_++;
    bytes_ += letter->data.capacity();
    return letter;
  }

  void Remove(Letters& list, Letters::iterator letter) {
    count_--;
    bytes_ -= letter->data.capacity();
    spare_.splice(spare_.begin(), list, letter);
    if (spare_.size() > kMostSpares) spare_.pop_back();
  }

  template <class Test>
  void RemoveIf(Letters& list, Test test) {
    for (auto next = list.begin(); next != list.end();) {
      if (const auto letter = next++; test(*letter)) Remove(list, letter);
    }
  }

  // Senders are told to keep their data while the store is full, until it has room again.
  bool is_full() const { return count_ > kMostLetters || bytes_ > kMostBytes; }
  bool has_room() const { return count_ <= kMostLetters / 2 && bytes_ <= kMostBytes / 2; }

 private:
  static constexpr size_t kMostLetters = 1 << 18, kMostBytes = size_t{1} << 30, kMostSpares = 256;

  Letters spare_;
  size_t count_ = 0, bytes_ = 0;
};

}  // namespace sealring
