#pragma once

#include <cmath>

#include "engine/call_source.h"
#include "engine/services.h"
#include "named/batch.h"
#include "named/name_table.h"

namespace sealring {

struct NegotiatorSettings {
  uint32_t rank, size;  // Within the communicator.
  double cycle_seconds;
  size_t fusion_bytes;
  std::shared_ptr<const Rung> allgathers;  // For ballots and news.
};

// Matches the named calls of one lane, on whichever thread turns the engine, so it goes on while JavaScript is busy.
//
// A rank that has calls waiting takes part in rounds. All ranks see each other's votes, and so reach the same verdict
// without a coordinator. The decided calls then run, small ones fused. A call of several transfers needs JavaScript,
// and so does any call that a joined rank must answer: those are handed over, and the next round waits for them.
class Negotiator final : public CallSource {
 public:
  Negotiator(NegotiatorSettings settings, Services& services) : settings_(std::move(settings)), services_(services) {}

  // `call` is a Request.
  void Accept(Call& call) override;
  Call* NextCall() override;
  void Fail(const Failure& failure) override;
  bool has_work() const override;

  // How long the oldest call had waited when the last counted round began, which did not decide it.
  double LongestWait() const override;
  // The calls that had waited at least `seconds` by then, each with the ranks that lack it.
  std::string DescribeWaits(double seconds) const override;
  std::string ListWaiting() const override;
  std::vector<Wait> Waits(size_t most) const override;

 private:
  enum class Phase { kResting, kBallots, kNews, kRunning, kHandedOver };

  Call* BeginRound();
  Call* Gather(const std::vector<uint8_t>& mine, std::vector<uint8_t>& all, Phase phase);
  Call* AfterBallots();
  Call* AfterNews();
  Call* Conclude();
  void PlanNextRound(bool fruitful);
  Call* NextBatch();
  void EndRound();
  void End(Request* request, const std::optional<Failure>& failure = std::nullopt);

  const NegotiatorSettings settings_;
  Services& services_;
  NameTable table_;
  Phase phase_ = Phase::kResting;
  Call call_;

  std::vector<Request*> waiting_;  // Undecided, oldest first.
  Request *flush_ = nullptr, *joined_ = nullptr, *joined_in_round_ = nullptr;
  double due_ = INFINITY, first_unvoted_at_ = INFINITY, round_began_at_ = 0, counted_round_began_at_ = 0;
  size_t fruitless_rounds_ = 0;

  VoteWriter writer_;
  std::vector<uint8_t> ballots_, news_, fused_;
  std::vector<Vote> votes_;
  std::deque<Batch> batches_;
  std::vector<Request*> to_hand_over_;
  std::vector<Decision> decisions_;
};

}  // namespace sealring
