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
  }
}

}  // namespace sealring
