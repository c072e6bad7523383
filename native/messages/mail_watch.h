#pragma once

#include <map>
#include <set>

#include "engine/watchdog.h"
#include "messages/message_call.h"

namespace sealring {

// Watches the pending calls of one mailbox. While nothing moves between this rank and a peer, it asks that peer whether
// it is still there, and has the watchdog warn and then time out. Messages that move cost it nothing.
class MailWatch {
 public:
  explicit MailWatch(Mailbox& mailbox) : mailbox_(mailbox) {}

  void Inspect(double now, const Watchdog& watchdog, ControlChannel& control);
  // `is_gone` says that the peer has closed its mailbox, and that all it sent has come.
  void NoteAnswer(int32_t peer, bool is_gone);
  // The oldest call for each peer.
  std::vector<CallSource::Wait> Waits(size_t most) const;

 private:
  struct Wait {
    uint64_t activity = 0;
    double since = 0, next_question = 0;
    size_t warnings = 0;
  };

  void Ask(int32_t peer, ControlChannel& control);
  void AskSome(ControlChannel& control);
  std::string Report(int32_t peer, const MessageCall& call, double seconds, double patience) const;
  void TimeOut(int32_t peer, const Failure& failure);

  Mailbox& mailbox_;
  std::map<int32_t, Wait> waits_;         // By peer, or kAny.
  std::map<int32_t, double> unanswered_;  // When each peer was asked.
  std::set<int32_t> gone_;
  int32_t last_asked_ = 0;
};

}  // namespace sealring
