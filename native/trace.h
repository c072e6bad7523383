#pragma once

#include <cstdint>
#include <string>
#include <unordered_set>
#include <utility>
#include <vector>

#include "clock.h"

namespace sealring {

enum class Activity {
  kCall,         // Its subject stands for its track, and its text is its description.
  kFailedCall,   // The same.
  kLongCall,     // The same, for one that has not ended yet.
  kNegotiation,  // Its text is the call's name, as JSON.
  kCopy,
  kReduce,
  kSeal,
  kOpen,
  kSend,  // Its subject is a rail.
};

// What the executor did and when, for the timeline.
class Trace {
 public:
  struct Event {
    Activity activity;
    uint64_t subject, bytes;
    double start, end;
    const std::string* text = nullptr;
  };

  class Span {
   public:
    Span(Trace* trace, Event event) : trace_(trace), event_(event) {}
    Span(const Span&) = delete;
    ~Span() {
      if (trace_) trace_->Record(event_);
    }
    void Add(size_t bytes) { event_.bytes += bytes; }

   private:
    Trace* trace_;
    Event event_;
  };

  void Enable() { is_enabled_ = true; }
  bool is_enabled() const { return is_enabled_; }
  bool is_full() const { return recorded_ == kMostEvents; }

  [[nodiscard]] Span Measure(Activity activity, size_t subject = 0, size_t bytes = 0) {
    if (!is_enabled_) return {nullptr, {}};
    return {this, {activity, subject, bytes, Now(), 0}};
  }

  // Zero unless it is enabled, and RecordSince() then does nothing.
  double Start() const { return is_enabled_ ? Now() : 0; }
  void RecordSince(double start, Activity activity, uint64_t subject, size_t bytes, const std::string& text) {
    if (!is_enabled_ || start == 0) return;
    const auto kept = texts_.size() < kMostTexts ? texts_.insert(text).first : texts_.find(text);
    Record({activity, subject, bytes, start, 0, kept == texts_.end() ? nullptr : &*kept});
  }

  std::vector<Event> Take() { return std::exchange(events_, {}); }

 private:
  static constexpr size_t kMostEvents = 1 << 19, kMostTexts = 1 << 14;

  void Record(Event event) {
    if (!is_enabled_) return;
    event.end = Now();
    events_.push_back(event);
    is_enabled_ = ++recorded_ < kMostEvents;
  }

  bool is_enabled_ = false;
  size_t recorded_ = 0;
  std::vector<Event> events_;
  std::unordered_set<std::string> texts_;
};

}  // namespace sealring
