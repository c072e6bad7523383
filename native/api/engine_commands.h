#pragma once

#include "api/call_table.h"
#include "api/sealring.h"
#include "commands/objects.h"
#include "engine/driver.h"
#include "messages/message_call.h"

namespace sealring {

// One world's engine, with the commands that src/backend/core/engine.ts describes.
class EngineObject final : public Object {
 public:
  // From (settings, job key). `objects` is where plug-ins are looked up.
  EngineObject(const Arguments& arguments, const ObjectTable& objects);

  const Methods& methods() const override;

  Driver& driver() { return driver_; }
  Driver::Access Hold() { return Driver::Access(driver_); }
  const CallTable& table() const { return table_; }
  // Checks the transfer's arrays against its recipe's reach.
  void FillCall(Call& call, const sealring_transfer& transfer) const;
  // Checks the message's rank and tag against its mailbox.
  void FillMessage(MessageCall& call, const sealring_transfer& transfer, const sealring_posting& posting) const;

  // Called as the driver's is. Set it before the first call starts.
  std::function<void()> on_finished = [] {};

 private:
  size_t AddPluginRail(const Arguments& arguments);
  void AddPluginStrand(const Arguments& arguments);
  void SetPeerAddress(const Arguments& arguments);
  void SetRoutes(const Arguments& arguments);
  void Ping(const Arguments& arguments);
  Value TakePings(const Arguments&);

  Value ShareMemory(const Arguments& arguments);
  void ForgetSharedMemory(const Arguments& arguments) { memories_.erase(arguments[0].Text()); }
  void OpenLane(const Arguments& arguments);
  bool NeighboursAttached(const Arguments& arguments);
  void CloseLane(const Arguments& arguments);
  void FailLane(const Arguments& arguments);
  Value Peek(const Arguments& arguments);
  void NoteWait(const Arguments& arguments);

  uint32_t Compile(const Arguments& arguments);
  uint32_t AddBlueprint(const Arguments& arguments) { return table_.AddBlueprint(arguments[0], largest_message()); }
  uint32_t Cut(const Arguments& arguments) { return table_.Cut(arguments); }
  uint32_t Prepare(const Arguments& arguments) { return table_.AddRecipe(arguments[0], largest_message()); }
  uint32_t AddRung(const Arguments& arguments) { return table_.AddRung(arguments); }
  uint32_t AddForm(const Arguments& arguments) { return table_.AddForm(arguments); }
  void Release(const Arguments& arguments) { table_.Release(arguments[0].Index()); }
  void Negotiate(const Arguments& arguments);

  void OpenPostOffice(const Arguments& arguments);
  uint32_t OpenMailbox(const Arguments& arguments);
  Value TryProbe(const Arguments& arguments);

  Value PostCopy(const Arguments& arguments);
  void StartCopy(const Arguments& arguments);
  Value TakeCopies(const Arguments&);

  Value ReadTotals(const Arguments&);
  Value ReadPaths(const Arguments&);
  Value ReadReport(const Arguments&) { return Hold()->vitals().Report(false); }
  void OpenCensus(const Arguments& arguments);
  void OpenDesk(const Arguments& arguments) { Hold()->census().OpenDesk(arguments[0].Text()); }
  double BeginSurvey(const Arguments&);
  Value Survey(const Arguments& arguments);
  void OpenTimeline(const Arguments& arguments);
  size_t FlushTimeline(const Arguments&);
  void Leave(const Arguments&) { Hold()->Leave(); }
  bool HasFailed(const Arguments&) { return Hold()->has_failed(); }
  bool HasLeft(const Arguments&) { return AfterTick(&Engine::HasLeft); }
  bool IsHeard(const Arguments&) { return AfterTick(&Engine::is_heard); }
  void GiveUp(const Arguments& arguments) { Hold()->GiveUp(arguments[0].Text()); }
  void Stop(const Arguments&) { driver_.Stop(); }

  bool AfterTick(bool (Engine::*question)() const);
  uint32_t RankOf(Argument value) const { return value.Index(settings_.size); }
  size_t largest_message() const { return settings_.segment_bytes + kSegmentOverhead; }

  const ObjectTable& objects_;
  const EngineSettings settings_;
  CallTable table_;
  std::map<std::string, std::shared_ptr<SharedMemory>> memories_;
  Driver driver_;  // Last, so that its thread stops first.
};

// The source, tag, type and bytes of what a call has matched, as TypeScript takes them.
std::array<double, 4> NumbersOf(const Envelope& envelope);

// Gives a call its arrays, which must have at least these lengths.
void SetArrays(Call& call, const sealring_transfer& transfer, size_t input_bytes, size_t output_bytes);

}  // namespace sealring
