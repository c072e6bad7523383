#include "engine/census.h"

#include <fcntl.h>

#include "transport/path_status.h"

namespace sealring {
namespace {

using Kind = ControlMessage::Kind;

constexpr double kVisitSeconds = 0.04;
constexpr double kAnswerSeconds = 1.5;
// A control message that was overtaken by very many is dropped, so a question is put again in the end.
constexpr double kRepeatSeconds = 30;
// Somewhat more than the time between heartbeats.
constexpr double kHeardSeconds = 0.75;
constexpr double kHangSeconds = 2;
constexpr size_t kPieceBytes = 4096, kMostPieces = 4096;

std::span<const uint8_t> BytesOf(const std::string& text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}

}  // namespace

void Census::Open(Places places, std::string card, std::string verdict_file) {
  Require(places.host_of.size() == services_.size, "each rank needs a host");
  places_ = std::move(places);
  card_ = std::move(card);
  verdict_file_ = std::move(verdict_file);
  vitals_.Restart();
}

void Census::Tick(double now) {
  if (!desk_ || now < next_visit_) return;
  next_visit_ = now + kVisitSeconds;
  const double oldest = desk_->Serve(now);
  if (std::isinf(oldest)) return;
  if (oldest > asked_for_desk_at_) Ask(asked_for_desk_at_ = now, false);
  if (const auto survey = Survey(asked_for_desk_at_, now)) desk_->Answer(asked_for_desk_at_, *survey);
}

void Census::Ask(double now, bool is_brief) {
  for (uint32_t rank = 0; rank < services_.size && !is_closed_; rank++) {
    Peer& peer = peers_[rank];
    if (rank == services_.rank || (peer.owes_answer() && now < peer.asked_at + kRepeatSeconds)) continue;
    peer.asked_at = now;
    peer.pieces.clear();
    try {
      control_.Send(rank, {.kind = Kind::kCensus, .lane = is_brief, .call = ++peer.question});
    } catch (const Failure&) {
      // A rank that cannot be asked shows as silent. Asking must not fail the job.
    }
  }
}

void Census::Receive(uint32_t from, const ControlMessage& message) {
  if (message.kind == Kind::kCensus) return Answer(from, message);
  if (Peer& peer = peers_[from]; peer.owes_answer() && message.call == peer.question) TakePiece(peer, message);
}

void Census::Answer(uint32_t peer, const ControlMessage& question) {
  if (is_closed_) return;
  const Value report = vitals_.Report(question.lane != 0);
  const auto bytes = report.bytes();
  const uint64_t count = (bytes.size() + kPieceBytes - 1) / kPieceBytes;
  for (uint64_t index = 0; index < count; index++) {
    const auto piece = bytes.subspan(index * kPieceBytes, std::min(kPieceBytes, bytes.size() - index * kPieceBytes));
    control_.Send(peer, {.kind = Kind::kReport,
                         .lane = count << 32 | index,
                         .call = question.call,
                         .text = {piece.begin(), piece.end()}});
  }
}

void Census::TakePiece(Peer& peer, const ControlMessage& piece) {
  const uint64_t count = piece.lane >> 32, index = piece.lane & UINT32_MAX;
  if (count > kMostPieces || index >= count) return;
  peer.pieces[static_cast<uint32_t>(index)] = piece.text;
  if (peer.pieces.size() < count) return;
  peer.report.clear();
  for (const auto& [number, text] : std::exchange(peer.pieces, {})) peer.report += text;
  peer.answered_at = Now();
}

std::vector<Value> Census::Reports(double since, double now) const {
  std::vector<double> silence(services_.size, INFINITY);
  for (const PathStatus& path : services_.rails.Paths())
    silence[path.peer] = std::min(silence[path.peer], path.silent_seconds);
  std::vector<Value> reports;
  for (uint32_t rank = 0; rank < services_.size; rank++) {
    const Peer& peer = peers_[rank];
    if (rank == services_.rank) {
      reports.push_back(vitals_.Report(false));
    } else if (peer.answered_at >= since) {
      reports.push_back(Value::Encoded(BytesOf(peer.report)));
    } else {
      const bool is_heard = silence[rank] < std::min(kHeardSeconds, (now - peer.asked_at) / 2);
      reports.push_back(Value::Record({{"state", is_closed_ || is_heard ? "delayed" : "silent"}}));
    }
  }
  return reports;
}

Verdict Census::Judge(const std::vector<Value>& reports, double patience) const {
  std::vector<Argument> records;
  for (const Value& report : reports) {
    auto bytes = report.bytes();
    records.push_back(Argument::Take(bytes));
  }
  return is_closed_ ? Verdict{.text = "the job has ended"} : Diagnose(*places_, records, patience);
}

std::optional<Value> Census::Survey(double asked_at, double now) const {
  Require(places_.has_value(), "the census is not open");
  const auto answers = std::ranges::count_if(peers_, [&](const Peer& peer) { return peer.answered_at >= asked_at; });
  if (answers + 1 < std::ssize(peers_) && now < asked_at + kAnswerSeconds && !is_closed_) return std::nullopt;
  const std::vector<Value> reports = Reports(asked_at, now);
  return Value::Record({{"card", card_},
                        {"ranks", Value::ListOf(reports)},
                        {"verdict", Judge(reports, kHangSeconds).ToValue(*places_)}});
}

void Census::Prepare(double now, double interval) {
  if (!places_ || now < prepared_at_ + interval) return;
  if (now > prepared_at_ + 3 * interval) preparing_since_ = now;
  Ask(prepared_at_ = now, true);
}

std::string Census::Explain(double now, double interval) const {
  // Ranks that have had no time to answer must not be called silent.
  if (now > prepared_at_ + 3 * interval || now < preparing_since_ + interval) return "";
  const Verdict verdict = Judge(Reports(std::max(preparing_since_, now - 3 * interval), now), interval);
  return verdict.cause == Verdict::Cause::kNone ? "" : verdict.text;
}

void Census::LeaveForLauncher(const std::string& verdict) const {
  if (verdict.empty() || verdict_file_.empty()) return;
  // A rank in a container of its own cannot see the folder. The launcher then names the first rank to exit.
  const Descriptor file(open(verdict_file_.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
  const std::string line = verdict + "\n";
  if (file) std::ignore = write(file.get(), line.data(), line.size());
}

void Census::NoteSilence(uint32_t peer) const {
  if (places_) LeaveForLauncher(BlameSilence(*places_, {peer}).text);
}

}  // namespace sealring
