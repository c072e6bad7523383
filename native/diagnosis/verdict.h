// Says in one sentence what holds a job back. It is in the core because a stall warning needs it while the script's
// thread is blocked. It reads no clock and keeps no state.
#pragma once

#include <optional>

#include "commands/value.h"

namespace sealring {

struct Places {
  std::vector<std::string> host_names;
  std::vector<uint32_t> host_of;  // By rank.

  // From { hosts, hostOf }.
  static Places Read(Argument record);
  const std::string& HostNameOf(uint32_t rank) const { return host_names[host_of[rank]]; }
};

// Verdict in src/backend/api.ts says what each cause means.
struct Verdict {
  enum class Cause { kNone, kSilent, kFailed, kAbsent, kCircle, kComputing, kLink };
  struct Link {
    uint32_t host;
    std::string rail;
  };

  Cause cause = Cause::kNone;
  std::string text{};
  std::vector<uint32_t> ranks{};  // Those to blame, the worst first.
  std::optional<Link> link{};

  Value ToValue(const Places& places) const;
};

// `reports` has one RankReport of src/backend/core/reports.ts for each rank. A wait counts as a hang once it has lasted
// `patience` seconds.
Verdict Diagnose(const Places& places, std::span<const Argument> reports, double patience);
Verdict BlameSilence(const Places& places, std::vector<uint32_t> ranks);

}  // namespace sealring
