// Dials one address until it gets through.
//
// TCP waits ever longer between its own retries, so after an outage it would notice late that the way is free. The
// dialler therefore keeps two attempts: one that it replaces at short intervals, and a patient one for a long path.
#pragma once

#include <memory>

#include "transport/tcp/dial.h"

namespace sealring {

class Dialler {
 public:
  struct Outcome {
    Dial* dial = nullptr;   // One that is kConnected, kAnswered or kCalled. It lasts until the next call.
    std::string problem{};  // Why an attempt has failed, if one has.
    bool was_refused = false;
  };

  Outcome Advance(const Endpoint& endpoint, uint32_t mtu, const HelloKey& key, bool is_urgent, double now);
  // Ends all attempts.
  void Stop();

 private:
  Outcome AdvanceGreeting(const HelloKey& key, double now);

  static constexpr double kFirstPatienceSeconds = 1, kFirstGreetingSeconds = 4;

  std::unique_ptr<Dial> patient_, quick_, connected_, ended_;
  double began_at_ = 0;  // Zero while it is stopped.
  double next_attempt_ = 0, patient_deadline_ = 0, greeting_deadline_ = 0;
  double patience_ = kFirstPatienceSeconds, greeting_patience_ = kFirstGreetingSeconds;
};

}  // namespace sealring
