// An engine's commands for messages.
#include "api/engine_commands.h"
#include "messages/post_office.h"

namespace sealring {

std::array<double, 4> NumbersOf(const Envelope& envelope) {
  return {static_cast<double>(envelope.from), static_cast<double>(envelope.tag), static_cast<double>(envelope.type),
          static_cast<double>(envelope.bytes)};
}

void EngineObject::FillMessage(MessageCall& call, const sealring_transfer& transfer,
                               const sealring_posting& posting) const {
  Require(posting.kind <= static_cast<uint32_t>(MessageCall::Kind::kProbe) &&
              posting.type <= static_cast<uint32_t>(kRefusal),
          "no such kind of message");
  call.lane = table_.LaneOf(transfer.recipe);
  call.kind = static_cast<MessageCall::Kind>(posting.kind);
  call.peer = posting.peer;
  call.tag = posting.tag;
  call.type = static_cast<Type>(posting.type);
  call.bytes = call.is_send() ? transfer.input_bytes : transfer.output_bytes;
  SetArrays(call, transfer, 0, 0);
  Mailbox::Check(call, table_.Get<MailboxFacts>(transfer.recipe)->members);
}

void EngineObject::OpenPostOffice(const Arguments& arguments) {
  PostOffice::Open(*Hold(), {
                                .piece_bytes = arguments[0].Count(),
                                .depth = arguments[1].Count(),
                                .neighbours = arguments[2].Indexes(settings_.size),
                                .memory = arguments[3].is_nothing() ? nullptr : memories_.at(arguments[3].Text()),
                                .ring_bytes = arguments[4].Count(),
                            });
}

uint32_t EngineObject::OpenMailbox(const Arguments& arguments) {
  Require(arguments[0].Id() != kControlLane, "no such lane");
  const auto engine = Hold();
  Lane& lane = engine->LaneFor(arguments[0].Id());
  lane.Open({arguments[1].Indexes(settings_.size), {settings_.rank}, std::nullopt});
  PostOffice::OpenMailbox(*engine, lane);
  return table_.AddMailbox(lane);
}

Value EngineObject::TryProbe(const Arguments& arguments) {
  // A wildcard is -1.
  const auto from = static_cast<int32_t>(Argument::CountOf(arguments[1].Number() + 1, INT32_MAX)) - 1;
  const auto tag = static_cast<int64_t>(Argument::CountOf(arguments[2].Number() + 1)) - 1;
  MessageCall probe;
  FillMessage(probe, {arguments[0].Index(), 0, nullptr, 0, nullptr, 0},
              {static_cast<uint32_t>(MessageCall::Kind::kProbe), 0, from, tag, nullptr});
  return PostOffice::TryProbe(*Hold(), probe) ? Value::ListOf(NumbersOf(*probe.envelope)) : Value();
}

}  // namespace sealring
