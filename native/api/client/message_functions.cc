// The functions of sealring.h for messages.
#include "api/client/communicator.h"
#include "api/status.h"

using namespace sealring;
using Kind = MessageCall::Kind;

struct sealring_message {
  std::shared_ptr<Communicator> communicator;
  Envelope envelope;
  uint64_t claim;
};

namespace {

static_assert(SEALRING_ANY == kAny);

// `call` is null for a request that is no message, or has not ended.
void WriteEnvelope(const MessageCall* call, sealring_envelope* to) {
  if (!to) return;
  const Envelope matched = call && call->envelope ? *call->envelope : Envelope{};
  *to = {matched.from, static_cast<int32_t>(matched.tag), matched.bytes, call && call->cancelled};
}

int Post(Communicator& communicator, const Messages::Order& order, sealring_envelope* envelope,
         sealring_request** request) {
  if (request) {
    *request = new sealring_request(communicator.messages().Begin(order));
    return SEALRING_OK;
  }
  MessageCall call;
  communicator.messages().Run(call, order);
  WriteEnvelope(&call, envelope);
  return call.failure ? Report(*call.failure) : SEALRING_OK;
}

}  // namespace

int sealring_send(sealring_comm* comm, const void* data, size_t bytes, int32_t to, int32_t tag, int is_synchronous,
                  sealring_request** request) {
  const Kind kind = is_synchronous ? Kind::kSynchronousSend : Kind::kSend;
  return Guarded([&] { return Post(*comm->communicator, {kind, to, tag, data, nullptr, bytes}, nullptr, request); });
}

int sealring_receive(sealring_comm* comm, void* data, size_t bytes, int32_t from, int32_t tag,
                     sealring_envelope* envelope, sealring_request** request) {
  return Guarded([&] {
    return Post(*comm->communicator, {Kind::kReceive, from, tag, nullptr, data, bytes}, envelope, request);
  });
}

int sealring_probe(sealring_comm* comm, int32_t from, int32_t tag, double seconds, sealring_envelope* envelope,
                   sealring_message** claimed) {
  return Guarded([&]() -> int {
    const auto probe = (*comm)->messages().Probe({claimed ? Kind::kClaim : Kind::kProbe, from, tag}, seconds);
    WriteEnvelope(probe.get(), envelope);
    if (!probe) return SEALRING_PENDING;
    if (claimed) *claimed = new sealring_message{comm->communicator, *probe->envelope, probe->claim};
    return SEALRING_OK;
  });
}

int sealring_receive_claimed(sealring_message* claimed, void* data, size_t bytes, sealring_envelope* envelope,
                             sealring_request** request) {
  return Guarded([&] {
    const std::unique_ptr<sealring_message> message(claimed);
    const auto tag = static_cast<int32_t>(message->envelope.tag);
    return Post(*message->communicator,
                {Kind::kReceive, message->envelope.from, tag, nullptr, data, bytes, message->claim}, envelope, request);
  });
}

int sealring_cancel(sealring_request* request) {
  return Guarded([&] { Messages::Cancel(*request); });
}

void sealring_envelope_of(const sealring_request* request, sealring_envelope* envelope) {
  WriteEnvelope(Driver::HasEnded(*request->call) ? request->message : nullptr, envelope);
}
