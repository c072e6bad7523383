// Calls by recipe, which is how Node makes them.
#include "api/core.h"
#include "api/engine_commands.h"
#include "api/routines.h"
#include "api/status.h"

using namespace sealring;

struct sealring_engine {
  std::shared_ptr<EngineObject> object;
  size_t pending = 0;                                    // The calls that sealring_take_finished has yet to report.
  std::unordered_map<const Call*, double*> envelopes{};  // For each message among them.
};

namespace {

int Launch(sealring_engine& engine, const std::shared_ptr<Call>& call, double patience) {
  if (!engine.object->driver().Start(call, patience)) {
    engine.pending++;
    return SEALRING_PENDING;
  }
  return call->failure ? Report(*call->failure) : SEALRING_OK;
}

void FillNamed(Request& request, const CallTable& table, const sealring_transfer& transfer,
               const sealring_named& named) {
  request.name = ShortText(named.name);
  request.form = table.Get<Form>(named.form);
  request.ladder = table.Optional<Rung>(named.ladder);
  const auto& [description, record, bytes, recipe] = *request.form;
  Require(!request.ladder || !recipe, "a call has a recipe or a ladder, not both");
  SetArrays(request, transfer, recipe ? recipe->input_bytes : bytes, recipe ? recipe->output_bytes : bytes);
}

void WriteEnvelope(const MessageCall& call, double* to) {
  if (to && call.envelope) std::ranges::copy(NumbersOf(*call.envelope), to);
}

}  // namespace

int sealring_engine_open(sealring_core* core, uint32_t handle, void (*on_finished)(void*), void* context,
                         sealring_engine** engine) {
  return Guarded([&] {
    *engine = new sealring_engine{core->Find<EngineObject>(handle)};
    (*engine)->object->on_finished = [=] { on_finished(context); };
  });
}

void sealring_engine_close(sealring_engine* engine) {
  Guarded([&] { std::unique_ptr<sealring_engine>(engine)->object->driver().Stop(); });
}

int sealring_watch_abort_flag(sealring_engine* engine, const int32_t* flag) {
  return Guarded([&] { engine->object->Hold()->WatchAbortFlag(flag); });
}

int sealring_run(sealring_engine* engine, const sealring_transfer* transfer) {
  return Guarded([&] {
    Call call;
    engine->object->FillCall(call, *transfer);
    engine->object->driver().Run(call);
    return call.failure ? Report(*call.failure) : SEALRING_OK;
  });
}

int sealring_start(sealring_engine* engine, const sealring_transfer* transfer, double patience,
                   const sealring_prerequisite* prerequisites, size_t count) {
  return Guarded([&] {
    const auto call = std::make_shared<Call>();
    engine->object->FillCall(*call, *transfer);
    for (const auto& [routine, flag, bits] : std::span(prerequisites, count)) {
      Require(routine || flag, "a gate needs a flag");
      if (routine) {
        call->prerequisites.emplace_back(routine->run);
      } else {
        call->prerequisites.emplace_back(Gate{flag, bits});
      }
    }
    return Launch(*engine, call, patience);
  });
}

int sealring_submit(sealring_engine* engine, const sealring_transfer* transfer, double patience,
                    const sealring_named* named) {
  return Guarded([&] {
    const CallTable& table = engine->object->table();
    const auto request = std::make_shared<Request>();
    request->lane = table.LaneOf(transfer->recipe);
    Require(request->lane && request->lane->source(), "this lane takes no named calls");
    Require(named->kind <= static_cast<uint32_t>(Request::Kind::kResume), "no such request");
    request->kind = static_cast<Request::Kind>(named->kind);
    request->ticket = transfer->ticket;
    request->submitted_at = Now();
    if (request->kind == Request::Kind::kNamed) FillNamed(*request, table, *transfer, *named);
    return Launch(*engine, request, patience);
  });
}

int sealring_post(sealring_engine* engine, const sealring_transfer* transfer, double patience,
                  const sealring_posting* posting) {
  return Guarded([&] {
    if (std::isinf(patience)) {
      MessageCall call;
      engine->object->FillMessage(call, *transfer, *posting);
      engine->object->driver().Run(call);
      WriteEnvelope(call, posting->envelope);
      return call.failure ? Report(*call.failure) : SEALRING_OK;
    }
    const auto call = std::make_shared<MessageCall>();
    engine->object->FillMessage(*call, *transfer, *posting);
    const int status = Launch(*engine, call, patience);
    if (status == SEALRING_PENDING) {
      engine->envelopes.emplace(call.get(), posting->envelope);
    } else {
      WriteEnvelope(*call, posting->envelope);
    }
    return status;
  });
}

int sealring_take_finished(sealring_engine* engine, void (*take)(void*, const sealring_finished*), void* context) {
  return Guarded([&] {
    for (const auto& call : engine->object->driver().TakeFinished()) {
      engine->pending--;
      sealring_finished finished{};
      finished.ticket = call->ticket;
      if (call->failure) finished.status = StatusOf(*call->failure), finished.message = call->failure->what();
      std::vector<const char*> decisions;
      if (const auto message = engine->envelopes.extract(call.get())) {
        WriteEnvelope(static_cast<const MessageCall&>(*call), message.mapped());
      } else if (!call->recipe) {
        const auto& request = static_cast<const Request&>(*call);
        finished.is_handed_over = request.handed_over.has_value();
        for (size_t i = 0; request.handed_over && i < request.handed_over->size(); i++) {
          decisions.push_back((*request.handed_over)[i].name.c_str());
          decisions.push_back((*request.handed_over)[i].record.c_str());
        }
        finished.decisions = decisions.data();
        finished.decision_count = decisions.size() / 2;
      }
      take(context, &finished);
    }
    return engine->pending > 0 ? SEALRING_PENDING : SEALRING_OK;
  });
}
