#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "clock.h"

namespace sealring {

// The order is that of ACTIVITIES in src/backend/native/addon.ts.
enum class Activity { kCall, kCopy, kReduce, kSeal, kOpen, kSend };

// What the executor did and when, for the timeline.
class Trace {
 public:
  struct Event {
    double activity, subject, bytes, start, end;  // `subject` is a rail for kSend, and a ticket for kCall.
  };

  class Span {
   public:
    Span(Trace* trace, Event event) : trace_(trace), event_(event) {}
    Span(const Span&) = delete;
    ~Span() {
      if (trace_) trace_->Record(event_);
    }
    void Add(size_t bytes) { event_.bytes += static_cast<double>(bytes); }

   private:
    Trace* trace_;
    Event event_;
  };

  explicit Trace(bool enabled) : enabled_(enabled) {}

  [[nodiscard]] Span Measure(Activity activity, size_t subject = 0, size_t bytes = 0) {
    if (!enabled_) return {nullptr, {}};
    return {this, Begin(activity, subject, bytes, Now())};
  }

  double Start() const { return enabled_ ? Now() : 0; }
  void RecordSince(double start, Activity activity, size_t subject, size_t bytes) {
    if (enabled_) Record(Begin(activity, subject, bytes, start));
  }

  std::vector<Event> Take() { return std::exchange(events_, {}); }

 private:
  static constexpr size_t kMostEvents = 1 << 20;  // Later ones are dropped until the next Take().

  static Event Begin(Activity activity, size_t subject, size_t bytes, double start) {
    return {static_cast<double>(activity), static_cast<double>(subject), static_cast<double>(bytes), start, start};
  }

  void Record(Event event) {
    event.end = Now();
    if (events_.size() < kMostEvents) events_.push_back(event);
  }

  const bool enabled_;
  std::vector<Event> events_;
};

}  // namespace sealring
