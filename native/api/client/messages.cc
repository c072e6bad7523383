#include "api/client/messages.h"

#include "messages/post_office.h"

namespace sealring {

void Messages::Fill(MessageCall& call, const Order& order) const {
  Require(order.bytes == 0 || order.input || order.output, "a message has a length, but no array");
  call.lane = lane_;
  call.kind = order.kind;
  call.peer = order.peer;
  call.tag = order.tag;
  call.input = static_cast<const uint8_t*>(order.input);
  call.output = static_cast<uint8_t*>(order.output);
  call.bytes = order.bytes;
  call.claim = order.claim;
  Mailbox::Check(call, members_);
}

void Messages::Run(MessageCall& call, const Order& order) const {
  Fill(call, order);
  engine_->driver().Run(call);
}

sealring_request Messages::Begin(const Order& order) const {
  const auto call = std::make_shared<MessageCall>();
  Fill(*call, order);
  engine_->driver().Begin(call, order.bytes <= kEagerBytes);
  return {.engine = engine_, .call = call, .message = call.get()};
}

std::shared_ptr<MessageCall> Messages::Probe(const Order& order, double seconds) const {
  if (!(seconds > 0)) {
    const auto probe = std::make_shared<MessageCall>();
    Fill(*probe, order);
    return PostOffice::TryProbe(*engine_->Hold(), *probe) ? probe : nullptr;
  }
  const sealring_request request = Begin(order);
  // A message may still come between the two, and the probe then has it.
  if (!request.Wait(seconds)) Cancel(request);
  if (request.call->failure) throw *request.call->failure;
  return request.message->cancelled ? nullptr : std::static_pointer_cast<MessageCall>(request.call);
}

void Messages::Cancel(const sealring_request& request) {
  if (!request.message || Driver::HasEnded(*request.call)) return;
  const auto engine = request.engine->Hold();
  // A mailbox ends its calls as it closes, so that of a pending call is still there.
  if (!request.message->done) request.message->mailbox->Cancel(*request.message);
}

std::shared_ptr<Call> Messages::FindPending() const {
  const auto engine = engine_->Hold();
  const Mailbox* mailbox = Mailbox::Of(*lane_);
  // Those that are collected are the helper's, which waits for them itself.
  const auto is_clients = [](const MessageCall& call) { return call.self && !call.collected; };
  const MessageCall* pending = mailbox ? mailbox->pending().Find(is_clients) : nullptr;
  return pending ? pending->self : nullptr;
}

void Messages::Drain() const {
  try {
    while (const auto call = FindPending()) engine_->driver().Wait(*call, INFINITY);
  } catch (const Failure&) {
    // The engine has stopped, which has ended every call.
  }
}

}  // namespace sealring
