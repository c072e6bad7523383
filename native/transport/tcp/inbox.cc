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
    if (hello.to != inbox->rank_ || !inbox->key_.Verify(hello)) continue;
    if (hello.from >= inbox->size_ || hello.purpose > Hello::Purpose::kRelay) return Verdict::kReplayed;
    if (inbox->seen_[hello.from].Note(hello.serial) != ReplayWindow::Verdict::kFresh) return Verdict::kReplayed;
    if (hello.purpose == Hello::Purpose::kProbe) {
      inbox->Reply(caller, {});
    } else if (hello.purpose == Hello::Purpose::kRelay) {
      inbox->relay_.Take(std::move(caller));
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

void Inbox::Reply(const Caller& caller, Answer answer) const {
  answer.mac = key_.Sign(caller.hello, &answer);
  SendGreeting(caller.socket, &answer, sizeof answer, AnswerBytesFor(caller.hello));
}

}  // namespace sealring
