#include "diagnosis/reports.h"

namespace sealring {

Report::Report(Argument record, uint32_t size) : state(record.Field("state").Text()) {
  if (!has_answered()) return;
  failure = record.Field("failure").Text();
  const Argument recent = record.Field("recent");
  recent_seconds = recent.Field("seconds").Number();
  recent_calls = recent.Field("calls").Number();
  const auto per_second = [&](Argument amount) { return recent_seconds > 0 ? amount.Number() / recent_seconds : 0; };
  share_in_calls = std::min(1.0, per_second(recent.Field("secondsInCalls")));
  for (const Argument wait : record.Field("waits").List()) {
    const bool is_collective = !wait.Field("lane").is_nothing();
    waits.push_back({wait.Field("call").Text(), wait.Field("seconds").Number(),
                     is_collective ? wait.Field("lane").Text() : "", is_collective ? wait.Field("number").Number() : 0,
                     is_collective ? std::vector<uint32_t>() : wait.Field("awaits").Indexes(size)});
  }
  for (const Argument lane : record.Field("lanes").List())
    calls_begun[lane.Field("lane").Text()] = lane.Field("callsBegun").Number();
  for (const Argument path : record.Field("paths").List()) {
    paths.push_back({path.Field("peer").Index(size), path.Field("name").Text(), path.Field("state").Text() == "down",
                     path.Field("unacknowledgedBytes").Number() + path.Field("waitingBytes").Number() > 0,
                     per_second(path.Field("recent").Field("sentBytes")),
                     per_second(path.Field("recent").Field("backedUpSeconds")),
                     path.Field("deliveryBytesPerSecond").Number()});
  }
}

}  // namespace sealring
