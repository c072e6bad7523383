#pragma once

#include "api/client/collectives.h"

namespace sealring {

// One communicator's messages. It has no state of its own, so any number of threads may use it.
class Messages {
 public:
  // `mailbox` is a handle of the engine's table, so this must be made on the thread that runs commands.
  Messages(std::shared_ptr<EngineObject> engine, uint32_t mailbox)
      : engine_(std::move(engine)),
        lane_(engine_->table().LaneOf(mailbox)),
        members_(engine_->table().Get<MailboxFacts>(mailbox)->members) {}

  // What the client says of a send, a receive or a probe.
  struct Order {
    MessageCall::Kind kind;
    int32_t peer, tag;
    const void* input = nullptr;
    void* output = nullptr;
    size_t bytes = 0;
    uint64_t claim = 0;
  };

  // Returns when the call has ended, well or not.
  void Run(MessageCall& call, const Order& order) const;
  sealring_request Begin(const Order& order) const;
  // Gives null if no such message has come within `seconds`.
  std::shared_ptr<MessageCall> Probe(const Order& order, double seconds) const;
  // Returns when none of the client's calls is pending.
  void Drain() const;
  void Fail(const Failure& failure) const { engine_->Hold()->Fail(lane_, failure); }
  void SetTimeout(double seconds) const { engine_->Hold()->watchdog().SetTimeout(*lane_, seconds); }

  static void Cancel(const sealring_request& request);

 private:
  void Fill(MessageCall& call, const Order& order) const;
  std::shared_ptr<Call> FindPending() const;

  const std::shared_ptr<EngineObject> engine_;
  Lane* const lane_;
  const size_t members_;
};

}  // namespace sealring
