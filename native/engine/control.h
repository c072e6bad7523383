#pragma once

#include "crypto/replay_window.h"
#include "engine/held_segment.h"
#include "engine/services.h"

namespace sealring {

// The lane of control messages. Each is one segment, whose `frame` is its recipient and whose `slice` counts up.
constexpr uint64_t kControlLane = 0;

struct ControlMessage {
  enum class Kind : uint8_t {
    kPing,     // `call` is the sender's index of the rail that it took.
    kEcho,     // Asks for a heartbeat.
    kProbe,    // "I am in this call; are you?" Without text, it only asks.
    kNotYet,   // The three answers.
    kArrived,  // With the call's description.
    kGone,
    kFailure,  // With a code, a message and the count of calls before it. For kControlLane, all lanes have failed.
    kAcknowledgement,  // Of kFailure or kAllLeft.
    kHeartbeat,
    kLeft,  // The sender and all ranks below it have left.
    kAllLeft,
    kCensus,       // Asks for a report, which is brief if `lane` is 1. `call` numbers the question.
    kReport,       // A piece of the answer. The upper half of `lane` is the count of pieces, and the lower its index.
    kEvents,       // For the timeline. `call` is the sender's clock.
    kEventsTaken,  // `call` is that again, and `lane` is the timeline's clock.
    kCount
  };

  Kind kind;
  Code code = Code::kClosed;
  uint64_t lane = 0;
  uint64_t call = 0;
  std::string text{};
};

// Seals, sends and opens control messages.
class ControlChannel {
 public:
  explicit ControlChannel(Services& services) : services_(services), peers_(services.size) {}

  void Send(uint32_t peer, const ControlMessage& message, size_t rail);
  void Send(uint32_t peer, const ControlMessage& message) {
    Send(peer, message, services_.rails.ControlRail(static_cast<int>(peer)));
  }
  // Nothing for a message that is too old to tell from a replay.
  std::optional<ControlMessage> Open(const HeldSegment& held);

 private:
  struct Peer {
    uint64_t sent = 0;
    ReplayWindow seen;
  };

  Services& services_;
  std::vector<Peer> peers_;
};

}  // namespace sealring
