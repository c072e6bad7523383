#include "api/engine_commands.h"

#include <algorithm>

#include "api/plugin_commands.h"
#include "named/negotiator.h"
#include "transport/path_status.h"
#include "transport/plugin_rail.h"

namespace sealring {
namespace {

EngineSettings SettingsOf(Argument settings) {
  const auto get = [&](const char* name) { return settings.Field(name); };
  return {
      .rank = get("rank").Index(),
      .size = get("size").Index(kFrameIdLimit),
      .segment_bytes = get("segmentBytes").Count(),
      .keys = {get("cipher").Choice(Cipher::kAes256Gcm), get("cipherLibrary").Choice(CipherLibrary::kIpsecMb),
               get("keyLifetimeBytes").Count(), get("keyLifetimeSegments").Count()},
      .watch = {get("timeout").Number(), get("stallWarning").Number(), get("quiet").Flag()},
      .heartbeat_timeout = get("heartbeatTimeout").Number(),
  };
}

bool HasOwnCore(Argument settings) {
  const Argument flag = settings.Field("hasOwnCore");
  return !flag.is_nothing() && flag.Flag();
}

Lane& LaneOf(Engine& engine, Argument id) {
  Require(id.Id() != kControlLane, "no such lane");
  return engine.LaneFor(id.Id());
}

}  // namespace

void SetArrays(Call& call, const sealring_transfer& transfer, size_t input_bytes, size_t output_bytes) {
  Require(transfer.input_bytes >= input_bytes && transfer.output_bytes >= output_bytes,
          "an array is shorter than its call needs");
  call.input = static_cast<const uint8_t*>(transfer.input);
  call.output = static_cast<uint8_t*>(transfer.output);
  call.ticket = transfer.ticket;
}

EngineObject::EngineObject(const Arguments& arguments, const ObjectTable& objects)
    : objects_(objects),
      settings_(SettingsOf(arguments[0])),
      driver_(settings_, arguments[1].Bytes(), HasOwnCore(arguments[0]), [this] { on_finished(); }) {}

void EngineObject::FillCall(Call& call, const sealring_transfer& transfer) const {
  table_.SetRecipe(call, transfer.recipe);
  SetArrays(call, transfer, call.recipe->input_bytes, call.recipe->output_bytes);
}

size_t EngineObject::AddPluginRail(const Arguments& arguments) {
  const auto plugin = objects_.Find<PluginObject>(arguments[1].Field("plugin").Index());
  const auto engine = Hold();
  const RailPlugin rail = plugin->TakeRail(arguments[1].Field("rail").Index());
  Services& services = engine->services();
  return services.rails.Add(
      std::make_unique<PluginRail>(arguments[0].Text(), rail, settings_.size, services.pool, *engine));
}

void EngineObject::AddPluginStrand(const Arguments& arguments) {
  const auto engine = Hold();
  RailSet& rails = engine->services().rails;
  auto* rail = dynamic_cast<PluginRail*>(&rails.at(arguments[0].Index()));
  Require(rail != nullptr, "that is no plug-in's rail");
  rail->AddStrand(rails, RankOf(arguments[1]), arguments[2].Index(UINT8_MAX), arguments[3].Flag());
}

void EngineObject::SetPeerAddress(const Arguments& arguments) {
  const auto peer = static_cast<int>(RankOf(arguments[1]));
  Hold()->services().rails.at(arguments[0].Index()).SetPeerAddress(peer, arguments[2].Bytes());
}

void EngineObject::SetRoutes(const Arguments& arguments) {
  std::vector<std::vector<uint32_t>> routes;
  for (const Argument& rails : arguments[0].List()) routes.push_back(rails.Indexes());
  Hold()->services().rails.SetRoutes(routes, arguments[1].Indexes(), arguments[2].Indexes());
}

void EngineObject::Ping(const Arguments& arguments) {
  Hold()->SendPing(arguments[0].Index(), RankOf(arguments[1]), arguments[2].Flag());
}

Value EngineObject::TakePings(const Arguments&) {
  const auto engine = Hold();
  engine->Tick(Now());
  return Value::ListOf(engine->TakePings(), [](const Engine::Ping& ping) {
    return Value::List({ping.from, ping.senders_rail});
  });
}

Value EngineObject::ShareMemory(const Arguments& arguments) {
  const std::string label = arguments[0].Text();
  const size_t bytes = arguments[1].Count();
  const auto memory = arguments[2].is_nothing()
                          ? SharedMemory::Create(label, bytes)
                          : SharedMemory::Attach(static_cast<int>(arguments[2].Index(0x80000000)), label, bytes);
  if (!memory) return {};
  memories_[label] = memory;
  return memory->id();
}

void EngineObject::OpenLane(const Arguments& arguments) {
  Membership membership{arguments[1].Indexes(settings_.size), arguments[2].Indexes(settings_.size), std::nullopt};
  const auto& neighbours = membership.neighbours;
  const auto own_index = static_cast<size_t>(std::ranges::find(neighbours, settings_.rank) - neighbours.begin());
  Require(!membership.members.empty() && own_index < neighbours.size(), "a lane must include this rank");
  if (neighbours.size() > 1) {
    membership.host.emplace(memories_.at(arguments[3].Text()), arguments[4].Count(), arguments[5].Count(),
                            neighbours.size(), own_index);
    membership.host->MarkAttached();
  }
  LaneOf(*Hold(), arguments[0]).Open(std::move(membership));
}

bool EngineObject::NeighboursAttached(const Arguments& arguments) {
  const auto engine = Hold();
  const auto& host = LaneOf(*engine, arguments[0]).membership().host;
  return !host || host->AllAttached();
}

void EngineObject::CloseLane(const Arguments& arguments) {
  const auto engine = Hold();
  Lane& lane = LaneOf(*engine, arguments[0]);
  table_.ReleaseAllOf(lane);
  engine->CloseLane(lane);
}

void EngineObject::FailLane(const Arguments& arguments) {
  const auto engine = Hold();
  engine->Fail(&LaneOf(*engine, arguments[0]), {arguments[1].Choice(Code::kClosed), arguments[2].Text()});
}

Value EngineObject::Peek(const Arguments& arguments) {
  const auto engine = Hold();
  engine->Tick(Now());
  const auto record = engine->watchdog().Peek(LaneOf(*engine, arguments[0]));
  return record ? Value(*record) : Value();
}

void EngineObject::NoteWait(const Arguments& arguments) {
  const auto engine = Hold();
  engine->watchdog().NoteWait(LaneOf(*engine, arguments[0]), arguments[1].Number(), arguments[2].Text());
}

uint32_t EngineObject::Compile(const Arguments& arguments) {
  const auto engine = Hold();
  Lane& lane = LaneOf(*engine, arguments[0]);
  Require(lane.is_open(), "no such lane");
  return table_.AddPlan(
      lane, {arguments[1].Elements<int32_t>(), settings_.rank, settings_.size, lane.membership().neighbours});
}

void EngineObject::Negotiate(const Arguments& arguments) {
  const uint32_t ladder = arguments[0].Index();
  const auto& allgathers = table_.Get<Rung>(ladder);
  const auto engine = Hold();
  Lane& lane = *table_.LaneOf(ladder);
  const auto size = static_cast<uint32_t>(lane.membership().members.size());
  NegotiatorSettings settings{arguments[1].Index(size), size, arguments[2].Number(), arguments[3].Count(), allgathers};
  lane.SetSource(std::make_unique<Negotiator>(std::move(settings), engine->services()));
}

Value EngineObject::ReadTotals(const Arguments&) {
  const auto engine = Hold();
  const Services& services = engine->services();
  std::vector<uint64_t> totals{services.totals.collectives, services.totals.sealed_bytes, services.totals.opened_bytes};
  for (size_t rail = 0; rail < services.rails.count(); rail++) totals.push_back(services.rails.sent_bytes(rail));
  return Value::ListOf(totals);
}

Value EngineObject::ReadPaths(const Arguments&) {
  return Value::ListOf(Hold()->services().rails.Paths(), [](const PathStatus& path) { return RecordOf(path, {}); });
}

void EngineObject::OpenCensus(const Arguments& arguments) {
  Hold()->census().Open(Places::Read(arguments[0]), arguments[1].Text(), arguments[2].Text());
}

double EngineObject::BeginSurvey(const Arguments&) {
  const auto engine = Hold();
  const double now = Now();
  engine->census().Ask(now, true);
  return now;
}

Value EngineObject::Survey(const Arguments& arguments) {
  const auto engine = Hold();
  engine->Tick(Now());
  return engine->census().Survey(arguments[0].Number(), Now()).value_or(Value());
}

void EngineObject::OpenTimeline(const Arguments& arguments) {
  const auto engine = Hold();
  engine->timeline().emplace(engine->services(), engine->control(), arguments[0].Text(), arguments[1].Text());
}

size_t EngineObject::FlushTimeline(const Arguments&) {
  const auto engine = Hold();
  engine->Tick(Now());
  return engine->timeline().value().Flush();
}

bool EngineObject::AfterTick(bool (Engine::*question)() const) {
  const auto engine = Hold();
  engine->Tick(Now());
  return (*engine.*question)();
}

const Object::Methods& EngineObject::methods() const {
  using E = EngineObject;
  static const auto& kMethods = *new Methods{
      {"addPluginRail", Invoke<&E::AddPluginRail>},
      {"addPluginStrand", Invoke<&E::AddPluginStrand>},
      {"setPeerAddress", Invoke<&E::SetPeerAddress>},
      {"setRoutes", Invoke<&E::SetRoutes>},
      {"ping", Invoke<&E::Ping>},
      {"takePings", Invoke<&E::TakePings>},
      {"shareMemory", Invoke<&E::ShareMemory>},
      {"forgetSharedMemory", Invoke<&E::ForgetSharedMemory>},
      {"openLane", Invoke<&E::OpenLane>},
      {"neighboursAttached", Invoke<&E::NeighboursAttached>},
      {"closeLane", Invoke<&E::CloseLane>},
      {"failLane", Invoke<&E::FailLane>},
      {"peek", Invoke<&E::Peek>},
      {"noteWait", Invoke<&E::NoteWait>},
      {"compile", Invoke<&E::Compile>},
      {"addBlueprint", Invoke<&E::AddBlueprint>},
      {"cut", Invoke<&E::Cut>},
      {"prepare", Invoke<&E::Prepare>},
      {"addRung", Invoke<&E::AddRung>},
      {"addForm", Invoke<&E::AddForm>},
      {"release", Invoke<&E::Release>},
      {"negotiate", Invoke<&E::Negotiate>},
      {"openPostOffice", Invoke<&E::OpenPostOffice>},
      {"openMailbox", Invoke<&E::OpenMailbox>},
      {"tryProbe", Invoke<&E::TryProbe>},
      {"postCopy", Invoke<&E::PostCopy>},
      {"startCopy", Invoke<&E::StartCopy>},
      {"takeCopies", Invoke<&E::TakeCopies>},
      {"totals", Invoke<&E::ReadTotals>},
      {"paths", Invoke<&E::ReadPaths>},
      {"report", Invoke<&E::ReadReport>},
      {"openCensus", Invoke<&E::OpenCensus>},
      {"openDesk", Invoke<&E::OpenDesk>},
      {"beginSurvey", Invoke<&E::BeginSurvey>},
      {"survey", Invoke<&E::Survey>},
      {"openTimeline", Invoke<&E::OpenTimeline>},
      {"flushTimeline", Invoke<&E::FlushTimeline>},
      {"leave", Invoke<&E::Leave>},
      {"hasFailed", Invoke<&E::HasFailed>},
      {"hasLeft", Invoke<&E::HasLeft>},
      {"isHeard", Invoke<&E::IsHeard>},
      {"giveUp", Invoke<&E::GiveUp>},
      {"stop", Invoke<&E::Stop>},
  };
  return kMethods;
}

}  // namespace sealring
