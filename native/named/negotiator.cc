#include "named/negotiator.h"

#include "diagnosis/words.h"
#include "engine/listing.h"

namespace sealring {
namespace {

// How long a call waits for company while JavaScript has not said that none is coming, which it cannot while it works.
constexpr double kLingerSeconds = 5e-3;
constexpr double kLongestPauseSeconds = 20e-3;
constexpr size_t kMostNamesListed = 12;

}  // namespace

void Negotiator::Accept(Call& call) {
  auto& request = static_cast<Request&>(call);
  using enum Request::Kind;
  switch (request.kind) {
    case kNamed:
      waiting_.push_back(&request);
      fruitless_rounds_ = 0;
      first_unvoted_at_ = std::min(first_unvoted_at_, request.submitted_at);
      due_ = std::min(due_, first_unvoted_at_ + std::max(settings_.cycle_seconds, kLingerSeconds));
      break;
    case kFlush:
      due_ = std::min(due_, first_unvoted_at_ + settings_.cycle_seconds);
      End(std::exchange(flush_, &request));
      if (!has_work()) End(std::exchange(flush_, nullptr));
      break;
    case kVoteJoined:
    case kAnswer: End(std::exchange(joined_, &request)); break;
    case kResume:
      if (phase_ == Phase::kHandedOver) phase_ = Phase::kResting;
      End(&request);
  }
}

bool Negotiator::has_work() const {
  return phase_ == Phase::kResting ? !waiting_.empty() || joined_ : phase_ != Phase::kHandedOver;
}

Call* Negotiator::NextCall() {
  switch (phase_) {
    case Phase::kResting: return BeginRound();
    case Phase::kBallots: return AfterBallots();
    case Phase::kNews: return AfterNews();
    case Phase::kRunning:
      batches_.front().Unpack(fused_);
      for (Request* request : batches_.front().requests) End(request);
      batches_.pop_front();
      return NextBatch();
    default: return nullptr;
  }
}

Call* Negotiator::BeginRound() {
  if (!joined_ || joined_->kind != Request::Kind::kAnswer) {
    // A joined rank begins no round of its own, which could time out while its peers work on.
    if (waiting_.empty()) End(std::exchange(joined_, nullptr));
    if (waiting_.empty() || Now() < due_) return nullptr;
  }
  due_ = first_unvoted_at_ = INFINITY;
  round_began_at_ = Now();
  joined_in_round_ = std::exchange(joined_, nullptr);
  writer_.Begin(table_.size(), joined_in_round_ != nullptr);
  for (Request* request : waiting_) {
    const Form& form = *request->form;
    const NameTable::Entry* entry = table_.Find(request->name, form.description);
    if (entry) writer_.VoteFor(entry->id);
    request->voted = entry || writer_.Announce({request->name, form.description, form.record});
    if (!request->voted) due_ = 0;
  }
  return Gather(writer_.ballot(), ballots_, Phase::kBallots);
}

Call* Negotiator::Gather(const std::vector<uint8_t>& mine, std::vector<uint8_t>& all, Phase phase) {
  all.resize(mine.size() * settings_.size);
  call_ = {};
  call_.recipe = settings_.allgathers->RecipeFor(mine.size());
  call_.input = mine.data();
  call_.output = all.data();
  phase_ = phase;
  return &call_;
}

Call* Negotiator::AfterBallots() {
  const size_t bytes = writer_.ballot().size();
  size_t longest_news = 0;
  votes_.clear();
  for (size_t rank = 0; rank < settings_.size; rank++) {
    votes_.push_back(ReadBallot(std::span(ballots_).subspan(rank * bytes, bytes), table_.size(), rank));
    longest_news = std::max(longest_news, votes_.back().news_bytes);
  }
  if (longest_news == 0) return Conclude();
  writer_.news().resize(longest_news);
  return Gather(writer_.news(), news_, Phase::kNews);
}

Call* Negotiator::AfterNews() {
  for (size_t rank = 0; rank < settings_.size; rank++) {
    votes_[rank].news = ReadNews(std::span(news_).subspan(rank * writer_.news().size(), votes_[rank].news_bytes), rank);
  }
  return Conclude();
}

Call* Negotiator::Conclude() {
  const auto [ready, mismatches] = table_.Count(votes_);
  const bool any_joined = std::ranges::any_of(votes_, &Vote::joined);
  news_ = std::vector<uint8_t>();
  counted_round_began_at_ = round_began_at_;
  const double now = Now();

  std::unordered_map<std::string_view, Request*> voted;
  for (Request* request : waiting_) {
    if (request->voted) voted.emplace(request->name, request);
  }
  const auto decide = [&](const std::string& name) -> Request* {
    const auto found = voted.extract(name);
    if (!found) return nullptr;
    found.mapped()->decided_at = now;
    services_.trace.RecordSince(found.mapped()->submitted_at, Activity::kNegotiation, 0, 0, name);
    return found.mapped();
  };
  std::vector<Request*> to_run;
  for (const NameTable::Entry* entry : ready) {
    Request* request = decide(entry->name);
    if (request && !any_joined && (request->ladder || request->form->recipe)) {
      to_run.push_back(request);
      continue;
    }
    decisions_.push_back({entry->name, entry->record});
    if (request) to_hand_over_.push_back(request);
  }
  for (const auto& [name, message] : mismatches) End(decide(name), Failure(Code::kMismatch, message));
  std::erase_if(waiting_, [](const Request* request) { return request->decided_at > 0; });
  if (!voted.empty()) PlanNextRound(!ready.empty());
  batches_ = CutIntoBatches(to_run, settings_.fusion_bytes);
  return NextBatch();
}

// While ranks wait for different names, rounds end at once, and would spin without a growing pause.
void Negotiator::PlanNextRound(bool fruitful) {
  fruitless_rounds_ = fruitful ? 0 : fruitless_rounds_ + 1;
  const double pause = fruitless_rounds_ < 4 ? 0 : std::min(kLongestPauseSeconds, fruitless_rounds_ * 0.25e-3);
  due_ = std::min(due_, Now() + std::max(pause, settings_.cycle_seconds));
}

Call* Negotiator::NextBatch() {
  if (batches_.empty()) {
    EndRound();
    return nullptr;
  }
  phase_ = Phase::kRunning;
  call_ = batches_.front().Pack(fused_);
  return &call_;
}

void Negotiator::EndRound() {
  phase_ = decisions_.empty() ? Phase::kResting : Phase::kHandedOver;
  if (joined_in_round_) to_hand_over_.push_back(std::exchange(joined_in_round_, nullptr));
  for (Request* request : std::exchange(to_hand_over_, {})) {
    request->handed_over = std::exchange(decisions_, {});
    End(request);
  }
  if (!has_work()) End(std::exchange(flush_, nullptr));
}

void Negotiator::Fail(const Failure& cause) {
  const Failure failure(cause.code, cause.what() + ListWaiting());
  for (Request* request : std::exchange(waiting_, {})) End(request, failure);
  for (Request* request : std::exchange(to_hand_over_, {})) End(request, cause);
  for (const Batch& batch : std::exchange(batches_, {})) {
    for (Request* request : batch.requests) End(request, cause);
  }
  for (Request** command : {&flush_, &joined_, &joined_in_round_}) End(std::exchange(*command, nullptr));
  phase_ = Phase::kResting;
}

void Negotiator::End(Request* request, const std::optional<Failure>& failure) {
  if (!request) return;
  request->failure = failure;
  request->done = true;
  if (request->detached) services_.finished.push_back(request);
}

double Negotiator::LongestWait() const {
  return waiting_.empty() ? 0 : counted_round_began_at_ - waiting_.front()->submitted_at;
}

std::string Negotiator::DescribeWaits(double seconds) const {
  std::vector<Request*> late = waiting_;
  std::erase_if(late,
                [&](const Request* request) { return counted_round_began_at_ - request->submitted_at < seconds; });
  const auto show = [&](const Request* request) {
    return request->name + ", missing on " + ListRanks(table_.Missing(request->name));
  };
  return RankName(settings_.rank) + " has waited " + Waited(LongestWait()) + " for " +
         List(late, show, "; ", kMostNamesListed);
}

// While a round stands still the table is out of date, and the lane's own wait tells of the ranks that are missing.
std::vector<CallSource::Wait> Negotiator::Waits(size_t most) const {
  if (most == 0 || LongestWait() <= 0) return {};
  const std::string& name = waiting_.front()->name;
  return {{"the call named " + name, LongestWait(), table_.Missing(name), false}};
}

std::string Negotiator::ListWaiting() const {
  if (waiting_.empty()) return "";
  const auto name = [](const Request* request) { return request->name; };
  return "; pending on " + RankName(settings_.rank) + ": " + List(waiting_, name, ", ", kMostNamesListed);
}

}  // namespace sealring
