#include "messages/mail_watch.h"

#include "diagnosis/words.h"
#include "messages/descriptions.h"
#include "messages/peer.h"

namespace sealring {
namespace {

// A receive from any rank asks only so many at a time, since each question may open a connection.
constexpr int32_t kMostAskedAtOnce = 8;

}  // namespace

void MailWatch::Inspect(double now, const Watchdog& watchdog, ControlChannel& control) {
  std::map<int32_t, const MessageCall*> oldest;
  mailbox_.pending().ForEach([&](const MessageCall& call) { oldest.try_emplace(FlowOf(call).peer, &call); });
  std::erase_if(waits_, [&](const auto& wait) { return !oldest.contains(wait.first); });
  const double interval = watchdog.ProbeInterval(mailbox_.lane());
  for (const auto& [peer, call] : oldest) {
    const Wait fresh{mailbox_.activity(peer), now, now + interval / 4};
    Wait& wait = waits_.try_emplace(peer, fresh).first->second;
    if (wait.activity != fresh.activity) wait = fresh;
    try {
      const double seconds = now - wait.since;
      watchdog.Judge(mailbox_.lane(), seconds, wait.warnings, [&] { return Report(peer, *call, seconds, interval); });
    } catch (const Failure& failure) {
      TimeOut(peer, failure);
      continue;
    }
    if (now < wait.next_question) continue;
    wait.next_question = now + interval;
    peer == kAny ? AskSome(control) : Ask(peer, control);
    if (mailbox_.pending().empty()) return;
  }
}

std::vector<CallSource::Wait> MailWatch::Waits(size_t most) const {
  std::vector<CallSource::Wait> waits;
  std::set<int32_t> listed;
  mailbox_.pending().Find([&](const MessageCall& call) {
    const int32_t peer = FlowOf(call).peer;
    if (waits.size() == most || !listed.insert(peer).second) return waits.size() == most;
    const auto watched = waits_.find(peer);
    const bool stands_still = watched != waits_.end() && watched->second.activity == mailbox_.activity(peer);
    waits.push_back({Describe(mailbox_, call), stands_still ? Now() - watched->second.since : 0, {}, true});
    if (peer != kAny && call.wanted_bytes == 0) waits.back().missing.push_back(static_cast<uint32_t>(peer));
    return false;
  });
  return waits;
}

// The question travels with the messages, so that its answer cannot overtake one.
void MailWatch::Ask(int32_t peer, ControlChannel& control) {
  if (!unanswered_.try_emplace(peer, Now()).second) return;
  mailbox_.PeerOf(peer).Tell({.mailbox = mailbox_.id(), .kind = Packet::Kind::kAsk});
  // Shared memory does not show that a neighbour has died or frozen. The connection that this opens does.
  if (peer != mailbox_.own_rank()) control.Send(mailbox_.WorldRankOf(peer), {ControlMessage::Kind::kHeartbeat});
}

void MailWatch::AskSome(ControlChannel& control) {
  for (int32_t tried = 0, asked = 0; tried < mailbox_.size() && asked < kMostAskedAtOnce; tried++) {
    last_asked_ = (last_asked_ + 1) % mailbox_.size();
    // If all are gone, any answer ends the receive.
    const bool is_known = gone_.contains(last_asked_) && std::ssize(gone_) < mailbox_.size() - 1;
    if (last_asked_ == mailbox_.own_rank() || is_known) continue;
    Ask(last_asked_, control);
    asked++;
  }
}

void MailWatch::NoteAnswer(int32_t peer, bool is_gone) {
  unanswered_.erase(peer);
  if (!is_gone) return;
  gone_.insert(peer);
  const bool all_are_gone = std::ssize(gone_) == mailbox_.size() - 1;
  mailbox_.pending().ForEach([&](MessageCall& call) {
    const int32_t awaited = FlowOf(call).peer;
    if (awaited != peer && (awaited != kAny || !all_are_gone)) return;
    const std::string who = awaited == peer ? RankName(mailbox_.WorldRankOf(peer)) : "every other rank";
    mailbox_.End(call, Failure(Code::kPeerLost, who + " exited or closed its communicator while " +
                                                    RankName(mailbox_.WorldRankOf(mailbox_.own_rank())) +
                                                    " waited in " + Describe(mailbox_, call)));
  });
}

std::string MailWatch::Report(int32_t peer, const MessageCall& call, double seconds, double patience) const {
  const std::string report = RankName(mailbox_.WorldRankOf(mailbox_.own_rank())) + " has waited " + Waited(seconds) +
                             " in " + Describe(mailbox_, call);
  if (peer == kAny) return report + "; no rank has sent one";
  const auto asked = unanswered_.find(peer);
  const bool is_silent = asked != unanswered_.end() && Now() - asked->second > 2 * patience;
  const std::string name = RankName(mailbox_.WorldRankOf(peer));
  if (is_silent) return report + "; missing, and frozen or cut off: " + name;
  if (call.wanted_bytes == 0) return report + "; missing, as the call was not made there: " + name;
  return report + "; " + name + " has made the call, but the data does not move: a rail may be cut";
}

// A later call must not pair with what the peer meant for one that timed out, so its whole flow fails. A receive that
// promises no pairing, such as one with a wildcard, fails alone.
void MailWatch::TimeOut(int32_t peer, const Failure& failure) {
  std::set<Flow> flows;
  mailbox_.pending().ForEach([&](MessageCall& call) {
    if (FlowOf(call).peer != peer) return;
    if (call.is_send() || call.envelope || call.kind == MessageCall::Kind::kExactReceive) flows.insert(FlowOf(call));
    mailbox_.End(call, failure);
  });
  for (const Flow& flow : flows) mailbox_.FailOnBothEnds(flow, failure);
}

}  // namespace sealring
