#include "transport/tcp/inbox.h"

namespace sealring {
namespace {

// Never freed, as a listener's thread may outlive the process's static objects.
auto& mutex = *new std::mutex;
auto& inboxes = *new std::vector<Inbox*>;

}  // namespace

Inbox::Inbox(std::span<const uint8_t> key, uint32_t rank, uint32_t size) : key_(key), rank_(rank), size_(size) {
  const std::lock_guard lock(mutex);
  inboxes.push_back(this);
}

Inbox::~Inbox() {
  const std::lock_guard lock(mutex);
  std::erase(inboxes, this);
}

Inbox::Verdict Inbox::Offer(Caller& caller) {
  const Hello& hello = caller.hello;
  const std::lock_guard lock(mutex);
  for (Inbox* inbox : inboxes) {
    if (hello.to != inbox->rank_ || !inbox->key_.Verify(HelloKey::Meaning::kHello, hello, hello.mac)) continue;
    if (hello.from >= inbox->size_ || !inbox->seen_.insert(hello.mac).second) return Verdict::kReplayed;
    if (hello.path == Hello::kProbe) {
      inbox->Answer(caller, HelloKey::Meaning::kWelcome);
    } else {
      inbox->callers_.push_back(std::move(caller));
      inbox->has_callers_ = true;
    }
    return Verdict::kTaken;
  }
  return Verdict::kUnknown;
}

std::vector<Caller> Inbox::Take() {
  const std::lock_guard lock(mutex);
  has_callers_ = false;
  return std::exchange(callers_, {});
}

void Inbox::Answer(const Caller& caller, HelloKey::Meaning meaning) const {
  const Mac answer = key_.Sign(meaning, caller.hello);
  // A new socket has room for this. If the caller has gone, the next read says so.
  send(caller.socket.get(), answer.data(), answer.size(), MSG_NOSIGNAL);
}

}  // namespace sealring
