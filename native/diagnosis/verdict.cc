#include "diagnosis/verdict.h"

#include <algorithm>

#include "diagnosis/reports.h"
#include "diagnosis/words.h"

namespace sealring {
namespace {

using Cause = Verdict::Cause;

constexpr double kMostlyInCalls = 0.5;

std::optional<Verdict> FindSilence(const Places& places, std::span<const Report> reports) {
  std::vector<uint32_t> silent;
  for (uint32_t rank = 0; rank < reports.size(); rank++) {
    if (reports[rank].state == "silent") silent.push_back(rank);
  }
  return silent.empty() ? std::nullopt : std::optional(BlameSilence(places, silent));
}

std::optional<Verdict> FindFailure(std::span<const Report> reports) {
  for (const Report& report : reports) {
    if (!report.failure.empty()) return Verdict{Cause::kFailed, "the job has failed: " + report.failure};
  }
  return std::nullopt;
}

Verdict BlameNothing(std::span<const Report> reports) {
  double least = 1;
  for (const Report& report : reports) least = std::min(least, report.share_in_calls);
  const std::string text = "no rank or link stands out";
  const auto is_idle = [](const Report& report) { return report.recent_calls == 0 && report.waits.empty(); };
  if (std::ranges::all_of(reports, is_idle)) return {.text = text + "; no call has gone through Sealring lately"};
  if (least < kMostlyInCalls || reports.size() == 1) return {.text = text};
  return {.text = text + "; every rank spends at least " + Rounded(100 * least) + " % of its time in calls"};
}

}  // namespace

Places Places::Read(Argument record) {
  Places places;
  for (const Argument name : record.Field("hosts").List()) places.host_names.push_back(name.Text());
  places.host_of = record.Field("hostOf").Indexes(places.host_names.size());
  return places;
}

Value Verdict::ToValue(const Places& places) const {
  constexpr const char* kCauses[] = {"none", "silent", "failed", "absent", "circle", "computing", "link"};
  Value slowest;
  if (link) {
    slowest = Value::Record({{"kind", "link"}, {"host", places.host_names[link->host]}, {"rail", link->rail}});
  } else if (!ranks.empty()) {
    slowest = Value::Record({{"kind", "rank"}, {"rank", ranks[0]}, {"host", places.HostNameOf(ranks[0])}});
  }
  return Value::Record({{"cause", kCauses[static_cast<int>(cause)]},
                        {"text", text},
                        {"ranks", Value::ListOf(ranks)},
                        {"slowest", slowest}});
}

Verdict BlameSilence(const Places& places, std::vector<uint32_t> ranks) {
  const char* rest =
      ranks.size() == 1 ? " is silent: it is frozen or cut off" : " are silent: they are frozen or cut off";
  return {Cause::kSilent, Printable(NameRanks(places, ranks)) + rest, ranks};
}

Verdict Diagnose(const Places& places, std::span<const Argument> records, double patience) {
  Require(records.size() == places.host_of.size(), "a verdict needs a report for each rank");
  std::vector<Report> reports;
  for (const Argument record : records) reports.emplace_back(record, static_cast<uint32_t>(records.size()));
  std::optional<Verdict> verdict = FindSilence(places, reports);
  if (!verdict) verdict = FindFailure(reports);
  if (!verdict) verdict = FindHang(places, reports, patience);
  if (!verdict) verdict = FindCutLink(places, reports);
  // A rank that computes does not read, which makes the links to it look slow. So ranks are judged before links.
  if (!verdict) verdict = FindSlowRanks(places, reports);
  if (!verdict) verdict = FindSlowLink(places, reports);
  if (!verdict) verdict = BlameNothing(reports);
  verdict->text = Printable(verdict->text);
  return *verdict;
}

}  // namespace sealring
