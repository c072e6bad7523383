// What the verdict reads of the ranks' reports.
#pragma once

#include <map>

#include "diagnosis/verdict.h"

namespace sealring {

struct Report {
  struct Wait {
    std::string call;
    double seconds;
    // Of a collective. The ranks that it lacks are found by their counts of that lane's calls.
    std::string lane;
    double number;
    std::vector<uint32_t> missing;  // Of any other call.
  };
  // Shares and rates are of the last few seconds.
  struct Path {
    uint32_t peer;
    std::string rail;
    bool is_down, has_undelivered;
    double bytes_per_second, backed_up_share, delivery_bytes_per_second;
  };

  Report(Argument record, uint32_t size);

  bool has_answered() const { return state != "silent" && state != "delayed"; }

  std::string state, failure;
  double recent_seconds = 0, recent_calls = 0, share_in_calls = 0;
  std::vector<Wait> waits;
  std::map<std::string, double> calls_begun;  // By lane.
  std::vector<Path> paths;
};

// Each gives nothing if it finds no fault of its kind.
std::optional<Verdict> FindHang(const Places& places, std::span<const Report> reports, double patience);
std::optional<Verdict> FindSlowRanks(const Places& places, std::span<const Report> reports);
std::optional<Verdict> FindCutLink(const Places& places, std::span<const Report> reports);
std::optional<Verdict> FindSlowLink(const Places& places, std::span<const Report> reports);

}  // namespace sealring
