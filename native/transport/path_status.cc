#include "transport/path_status.h"

#include "transport/channel/channel.h"

namespace sealring {
namespace {

PathStatus::State StateOf(const Strand& strand) {
  using enum PathStatus::State;
  if (strand.is_in_service()) return strand.is_standby ? kStandby : kUp;
  return strand.is_suspect || !strand.trouble.empty() ? kDown : kUnused;
}

}  // namespace

Value RecordOf(const PathStatus& path, const Value& recent) {
  constexpr const char* kStates[] = {"unused", "up", "standby", "down"};
  return Value::Record({
      {"peer", path.peer},
      {"rail", path.rail},
      {"name", path.name},
      {"state", kStates[static_cast<int>(path.state)]},
      {"sentBytes", path.sent_bytes},
      {"receivedBytes", path.received_bytes},
      {"resentBytes", path.resent_bytes},
      {"reconnections", path.reconnections},
      {"unacknowledgedBytes", path.unacknowledged_bytes},
      {"waitingBytes", path.waiting_bytes},
      {"bytesPerSecond", path.bytes_per_second},
      {"busySeconds", path.busy_seconds},
      {"roundTripSeconds", path.round_trip_seconds},
      {"trouble", path.trouble},
      {"backedUpSeconds", path.backed_up_seconds},
      {"deliveryBytesPerSecond", path.delivery_bytes_per_second},
      {"recent", recent},
  });
}

void ListPaths(uint32_t peer, const Channel& channel, std::vector<PathStatus>& paths) {
  for (const auto& strand : channel.strands()) {
    if (!strand->is_extra()) {
      paths.push_back({.peer = peer,
                       .rail = strand->rail,
                       .name = strand->name,
                       .state = StateOf(*strand),
                       .reconnections = strand->reconnections,
                       .waiting_bytes = channel.backlog_bytes(),
                       .busy_seconds = strand->busy_seconds,
                       .round_trip_seconds = strand->round_trip_seconds,
                       .trouble = strand->is_suspect ? "no answer" : strand->trouble});
    }
    PathStatus& path = paths.back();
    path.sent_bytes += strand->sent_bytes;
    path.received_bytes += strand->ledger.received();
    path.resent_bytes += strand->resent_bytes;
    path.unacknowledged_bytes += strand->ledger.kept_bytes();
    path.bytes_per_second += strand->speed.bytes_per_second();
    path.backed_up_seconds = std::max(path.backed_up_seconds, strand->backed_up_seconds);
    if (!strand->ledger.is_open()) continue;
    path.delivery_bytes_per_second += strand->delivery_bytes_per_second;
    path.silent_seconds = std::min(path.silent_seconds, strand->silence);
  }
}

}  // namespace sealring
