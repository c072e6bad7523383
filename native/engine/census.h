// Gathers every rank's report by sealed control messages, and has the verdict made of them. Nothing is sent until
// somebody asks: `sealring status`, the script, or the watchdog.
#pragma once

#include "diagnosis/desk.h"
#include "diagnosis/verdict.h"
#include "engine/control.h"
#include "engine/vitals.h"

namespace sealring {

class Census {
 public:
  Census(Services& services, ControlChannel& control, Vitals& vitals)
      : services_(services), control_(control), vitals_(vitals), peers_(services.size) {}

  // Until this is called the rank answers others, but asks nothing. `card` is passed on with each survey. The verdict
  // on a time-out is left in `verdict_file` for the launcher, unless that is empty.
  void Open(Places places, std::string card, std::string verdict_file);
  void OpenDesk(const std::string& path) { desk_.emplace(path); }
  // Once all ranks have left, some may be gone.
  void Close() { is_closed_ = true; }

  void Tick(double now);
  void Receive(uint32_t from, const ControlMessage& message);

  // Asks all ranks. Survey() then gives their reports and the verdict, once all have answered or have had their time.
  void Ask(double now, bool is_brief);
  std::optional<Value> Survey(double asked_at, double now) const;

  // For the watchdog, which calls Prepare() throughout the last two intervals before it warns or gives up.
  void Prepare(double now, double interval);
  // Empty if nothing is to blame.
  std::string Explain(double now, double interval) const;
  void LeaveForLauncher(const std::string& verdict) const;
  void NoteSilence(uint32_t peer) const;

 private:
  struct Peer {
    // There is one question at a time, so that they do not pile up at a rank that is frozen.
    uint64_t question = 0;
    double asked_at = -INFINITY, answered_at = -INFINITY;
    std::map<uint32_t, std::string> pieces;
    std::string report;

    bool owes_answer() const { return answered_at < asked_at; }
  };

  void Answer(uint32_t peer, const ControlMessage& question);
  void TakePiece(Peer& peer, const ControlMessage& piece);
  // A rank that has not answered since `since` gets a report that says only that.
  std::vector<Value> Reports(double since, double now) const;
  Verdict Judge(const std::vector<Value>& reports, double patience) const;

  Services& services_;
  ControlChannel& control_;
  Vitals& vitals_;
  std::vector<Peer> peers_;
  std::optional<Places> places_;
  std::string card_, verdict_file_;
  std::optional<Desk> desk_;
  double next_visit_ = 0, asked_for_desk_at_ = -INFINITY;
  double preparing_since_ = 0, prepared_at_ = -INFINITY;
  bool is_closed_ = false;
};

}  // namespace sealring
