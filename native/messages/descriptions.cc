#include "messages/descriptions.h"

namespace sealring {
namespace {

// As ELEMENT_TYPES in src/backend/calls/element-types.ts.
constexpr const char* kTypeNames[] = {"int8",  "uint8",  "uint8 (clamped)", "int16",   "uint16",  "int32",    "uint32",
                                      "int64", "uint64", "float32",         "float64", "float16", "bfloat16", "int128"};
static_assert(std::size(kTypeNames) == static_cast<size_t>(Type::kCount));

std::string Route(int32_t from, int32_t to, int64_t tag) {
  const std::string route = " from " + (from == kAny ? "any rank" : RankName(from)) + " to " + RankName(to);
  if (tag == 0 || tag >= kFirstPrivateTag) return route;
  return route + (tag == kAny ? " with any tag" : " with tag " + std::to_string(tag));
}

std::string Describe(const Envelope& envelope, int32_t to, const char* bound = "") {
  if (envelope.type == kRefusal) return "nothing, as it had refused the arguments of its call";
  return std::string("a message of ") + bound + std::to_string(envelope.bytes / SizeOf(envelope.type)) + " " +
         kTypeNames[static_cast<size_t>(envelope.type)] + Route(envelope.from, to, envelope.tag);
}

}  // namespace

std::string Describe(const Mailbox& mailbox, const MessageCall& call) {
  const int32_t own = mailbox.own_rank(), from = call.is_send() ? own : call.peer,
                to = call.is_send() ? call.peer : own;
  if (call.tag >= kFirstPrivateTag) return "the making of a communicator";
  if (call.is_probe()) return "a probe for a message" + Route(from, to, call.tag);
  return Describe({from, call.tag, call.type, call.bytes}, to,
                  call.kind == MessageCall::Kind::kReceive ? "up to " : "");
}

Failure Mismatch(const Mailbox& mailbox, const MessageCall& receive) {
  const uint32_t sender = mailbox.WorldRankOf(receive.envelope->from),
                 receiver = mailbox.WorldRankOf(mailbox.own_rank());
  std::string sides[] = {RankName(sender) + " called " + Describe(*receive.envelope, mailbox.own_rank()),
                         RankName(receiver) + " called " + Describe(mailbox, receive)};
  if (sender > receiver) std::swap(sides[0], sides[1]);
  return {Code::kMismatch, sides[0] + ", but " + sides[1]};
}

Failure Truncation(const Mailbox& mailbox, const MessageCall& receive) {
  return {Code::kInput, Describe(*receive.envelope, mailbox.own_rank()) +
                            " is too long for its receive, which has room for " +
                            std::to_string(receive.bytes / SizeOf(receive.type))};
}

}  // namespace sealring
