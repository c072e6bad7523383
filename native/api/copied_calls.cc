// The commands for a helper's own transfers and messages, whose arrays lie in another process. Only set-up makes these.
#include "api/engine_commands.h"

namespace sealring {
namespace {

// One with a recipe leaves the fields of a message unused.
struct CopiedCall : MessageCall {
  std::vector<uint8_t> input_copy, output_copy;
};

}  // namespace

// From (recipe, input, output, ticket).
void EngineObject::StartCopy(const Arguments& arguments) {
  const auto call = std::make_shared<CopiedCall>();
  auto &input = call->input_copy = arguments[1].Elements<uint8_t>(),
       &output = call->output_copy = arguments[2].Elements<uint8_t>();
  FillCall(*call,
           {arguments[0].Index(), arguments[3].Index(), input.data(), input.size(), output.data(), output.size()});
  driver_.Start(call, 0);
}

// From (mailbox, data, ticket, whether to block, kind, peer, tag, type).
Value EngineObject::PostCopy(const Arguments& arguments) {
  const auto call = std::make_shared<CopiedCall>();
  const sealring_posting posting{arguments[4].Index(), arguments[7].Index(),
                                 static_cast<int32_t>(arguments[5].Index(INT32_MAX)),
                                 static_cast<int64_t>(arguments[6].Count()), nullptr};
  std::vector<uint8_t>& data = call->output_copy = arguments[1].Elements<uint8_t>();
  FillMessage(*call, {arguments[0].Index(), arguments[2].Index(), data.data(), data.size(), data.data(), data.size()},
              posting);
  // Moving a vector leaves its elements in place.
  if (call->is_send()) call->input_copy = std::exchange(data, {});
  if (!arguments[3].Flag()) return driver_.Start(call, 0), Value();
  driver_.Run(*call);
  if (call->failure) throw *call->failure;
  return Value::Bytes(data);
}

// A ticket, a status, and the output or the error's message, for each copied call that has ended.
Value EngineObject::TakeCopies(const Arguments&) {
  return Value::ListOf(driver_.TakeFinished(), [](const std::shared_ptr<Call>& call) {
    if (call->failure) return Value::List({call->ticket, StatusOf(*call->failure), call->failure->what()});
    return Value::List({call->ticket, 0, Value::Bytes(static_cast<const CopiedCall&>(*call).output_copy)});
  });
}

}  // namespace sealring
