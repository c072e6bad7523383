#include "timeline/event_text.h"

#include <cmath>

#include "diagnosis/words.h"

namespace sealring {
namespace {

// An event has to fit in a control message.
constexpr size_t kLongestName = 1024;

std::string Quoted(const std::string& text) {
  std::string quoted = "\"";
  for (const char letter : Printable(text.substr(0, kLongestName))) {
    if (letter == '"' || letter == '\\') quoted += '\\';
    quoted += letter;
  }
  return quoted + '"';
}

// The client's locale may have a decimal comma, so printf will not do.
std::string Microseconds(double seconds) { return std::to_string(std::llround(1e9 * seconds)) + "e-3"; }

// "a batch, by allreduce of up to 10 float32 (op sum)" becomes "allreduce of float32 for a batch".
std::string LabelOf(std::string description) {
  std::string purpose;
  if (const size_t by = description.find(", by "); by != std::string::npos) {
    purpose = " for " + description.substr(0, by);
    description.erase(0, by + 5);
  }
  const size_t of = description.find(" of "), digit = description.find_first_of("0123456789");
  if (of == std::string::npos || digit == std::string::npos || digit < of) return description;
  const size_t type = description.find(' ', digit) + 1;
  return description.substr(0, of + 4) + description.substr(type, description.find(' ', type) - type) + purpose;
}

}  // namespace

std::string EventText::Begin(const char* phase, const std::string& quoted_name, size_t track) const {
  return std::string(",\n{\"ph\":\"") + phase + R"(","name":)" + quoted_name + R"(,"pid":)" + rank_ + R"(,"tid":)" +
         std::to_string(track);
}

std::string EventText::Title(const std::string& title) const {
  return Begin("M", Quoted("process_name"), 0) + R"(,"args":{"name":)" + Quoted(title) + "}}";
}

std::pair<std::string, std::string> EventText::TrackAndLabel(const Trace::Event& event) {
  switch (event.activity) {
    case Activity::kCopy: return {"shared memory", "shared memory"};
    case Activity::kReduce: return {"reduce", "reduce"};
    case Activity::kSeal: return {"seal", "seal"};
    case Activity::kOpen: return {"open", "open"};
    case Activity::kSend: {
      const std::string rail = "rail " + rails_.at(event.subject).name();
      return {rail, "send on " + rail};
    }
    default: break;
  }
  const std::string label = event.text ? LabelOf(*event.text) : "other";
  if (event.activity == Activity::kCall && label.ends_with("negotiation of named calls"))
    return {"negotiation", "negotiation"};
  const size_t queue = queues_.try_emplace(event.subject, queues_.size() + 1).first->second;
  const char* state = event.activity == Activity::kCall         ? ""
                      : event.activity == Activity::kFailedCall ? " (failed)"
                                                                : " (still waiting)";
  return {"calls " + std::to_string(queue), label + state};
}

std::string EventText::Of(const Trace::Event& event, double shift) {
  const std::string start = R"(,"ts":)" + Microseconds(event.start + shift);
  if (event.activity == Activity::kNegotiation) {
    // These overlap freely, which only asynchronous events may.
    const std::string name = event.text && event.text->size() <= kLongestName ? *event.text : Quoted("other");
    const std::string id = R"(,"cat":"negotiation","id":")" + rank_ + "." + std::to_string(negotiations_++) + "\"}";
    return Begin("b", name, 0) + start + id + Begin("e", name, 0) + R"(,"ts":)" + Microseconds(event.end + shift) + id;
  }
  const auto [track, label] = TrackAndLabel(event);
  const auto [entry, is_new] = tracks_.try_emplace(track, tracks_.size() + 1);
  std::string text;
  if (is_new) text = Begin("M", Quoted("thread_name"), entry->second) + R"(,"args":{"name":)" + Quoted(track) + "}}";
  return text + Begin("X", Quoted(label), entry->second) + R"(,"cat":)" + Quoted(track) + start + R"(,"dur":)" +
         Microseconds(event.end - event.start) + R"(,"args":{"bytes":)" + std::to_string(event.bytes) + "}}";
}

}  // namespace sealring
