#pragma once

#include "engine/call.h"

namespace sealring {

// For a source or a tag.
constexpr int kAny = -1;
// Tags from here up are the library's own. No wildcard matches them, and stats() does not count their messages.
constexpr int64_t kFirstPrivateTag = int64_t{1} << 31;
constexpr int64_t kTagLimit = int64_t{1} << 48;
// The type of the empty message that takes the place of a refused send or receive.
constexpr Type kRefusal = Type::kCount;

struct Envelope {
  int32_t from = kAny;  // A rank of the communicator.
  int64_t tag = kAny;
  Type type = Type::kU8;
  uint64_t bytes = 0;
};

struct MessageCall;
class Mailbox;

// A call's place in a CallList.
struct ListHook {
  explicit ListHook(MessageCall* owner = nullptr) : call(owner) {}
  ListHook(const ListHook&) = delete;

  void Unlink() {
    previous->next = next;
    next->previous = previous;
    previous = next = this;
  }

  MessageCall* const call;
  ListHook *previous = this, *next = this;
};

// A send, a receive or a probe, on the lane of a Mailbox.
struct MessageCall : Call {
  // The order is that of MESSAGE_CALLS in src/backend/messages/mailbox.ts.
  enum class Kind {
    kSend,
    kSynchronousSend,  // Ends only once a receive has matched it.
    kReceive,          // Takes a message of up to `bytes`.
    kExactReceive,     // A message of another length is a mismatch, which ends all with that tag from that rank.
    kProbe,
    kClaim,  // A probe that also takes the message out of matching.
  };

  bool is_send() const { return kind <= Kind::kSynchronousSend; }
  bool is_probe() const { return kind >= Kind::kProbe; }

  Kind kind = Kind::kSend;
  int32_t peer = kAny;  // A rank of the communicator.
  int64_t tag = kAny;
  Type type = Type::kU8;
  uint64_t bytes = 0;  // Of `input` for a send, and of `output` for a receive.
  uint64_t claim = 0;  // A kClaim sets it. A receive that is given it takes that message.

  // What a receive or a probe has matched.
  std::optional<Envelope> envelope;
  bool cancelled = false;

  // The rest belongs to the mailbox and the peers.
  Mailbox* mailbox = nullptr;
  ListHook in_mailbox{this}, in_queue{this};
  bool needs_rails = false, needs_neighbours = false;
  uint64_t offer = 0, wanted_bytes = 0, moved_bytes = 0;  // For a message that travels in pieces.
  uint64_t place = 0;                                     // Among the receives of its mailbox.
  double started_at = 0;
};

// A list of calls, oldest first, that allocates nothing.
class CallList {
 public:
  bool empty() const { return head_.next == &head_; }
  MessageCall& front() const { return *head_.next->call; }

  // Takes the hook out of any list that it is in.
  void Append(ListHook& hook) {
    hook.Unlink();
    hook.previous = head_.previous;
    hook.next = &head_;
    head_.previous = head_.previous->next = &hook;
  }

  // `test` may unlink the call that it is given, but no other.
  template <class Test>
  MessageCall* Find(Test test) const {
    for (ListHook *hook = head_.next, *next; hook != &head_; hook = next) {
      next = hook->next;
      if (test(*hook->call)) return hook->call;
    }
    return nullptr;
  }

  template <class Visit>
  void ForEach(Visit visit) const {
    Find([&](MessageCall& call) { return visit(call), false; });
  }

 private:
  ListHook head_;
};

}  // namespace sealring
