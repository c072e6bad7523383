#include "transport/tcp/dialler.h"

#include <algorithm>

namespace sealring {
namespace {

constexpr double kShortestPauseSeconds = 0.05, kLongestUrgentPauseSeconds = 0.2, kLongestPauseSeconds = 1;
constexpr double kMostPatienceSeconds = 16;

}  // namespace

// The time of the next attempt stays, so that a connection which breaks as soon as it is made cannot cause a storm.
void Dialler::Stop() {
  for (auto* dial : {&patient_, &quick_, &connected_}) dial->reset();
  began_at_ = 0;
  patience_ = kFirstPatienceSeconds;
  greeting_patience_ = kFirstGreetingSeconds;
}

Dialler::Outcome Dialler::Advance(const Endpoint& endpoint, uint32_t mtu, const HelloKey& key, bool is_urgent,
                                  double now) {
  ended_.reset();
  if (connected_) return AdvanceGreeting(key, now);
  if (began_at_ == 0) began_at_ = now;
  if (now >= next_attempt_) {
    next_attempt_ = now + std::clamp((now - began_at_) / 4, kShortestPauseSeconds,
                                     is_urgent ? kLongestUrgentPauseSeconds : kLongestPauseSeconds);
    if (!patient_) patient_deadline_ = now + patience_;
    (patient_ ? quick_ : patient_) = std::make_unique<Dial>(endpoint, mtu);
  }
  for (auto* dial : {&patient_, &quick_}) {
    const Dial::State state = *dial ? (*dial)->Advance(key) : Dial::State::kConnecting;
    if (state == Dial::State::kConnecting) continue;
    if (state == Dial::State::kFailed) {
      ended_ = std::move(*dial);
      return {nullptr, ended_->problem(), ended_->was_refused()};
    }
    connected_ = std::move(*dial);
    patient_.reset();
    quick_.reset();
    greeting_deadline_ = now + greeting_patience_;
    return {connected_.get()};
  }
  if (!patient_ || now < patient_deadline_) return {};
  patient_.reset();
  patience_ = std::min(2 * patience_, kMostPatienceSeconds);
  return {nullptr, "no answer"};
}

Dialler::Outcome Dialler::AdvanceGreeting(const HelloKey& key, double now) {
  const Dial::State state = connected_->Advance(key);
  if (state < Dial::State::kAnswered && now < greeting_deadline_) return {};
  ended_ = std::move(connected_);
  // If the peer has refused this dial for its own, that one gets time to arrive.
  next_attempt_ = now + kShortestPauseSeconds;
  if (state == Dial::State::kFailed) return {nullptr, ended_->problem(), ended_->was_refused()};
  if (state >= Dial::State::kAnswered) return {ended_.get()};
  ended_.reset();
  greeting_patience_ = std::min(2 * greeting_patience_, kMostPatienceSeconds);
  return {nullptr, "no answer"};
}

}  // namespace sealring
