// The socket transport, as src/backend/core/sockets.ts describes it.
#pragma once

#include "commands/objects.h"
#include "transport/tcp/listener.h"

namespace sealring {

class ListenerObject final : public Object {
 public:
  // From (address, port, quiet).
  explicit ListenerObject(const Arguments& arguments);
  ~ListenerObject() override { HandleTls(nullptr); }

  const Methods& methods() const override;
  void HandleTls(Listener::TlsHandler handler) { listener_->HandleTls(this, std::move(handler)); }

 private:
  uint32_t Port(const Arguments&) { return listener_->endpoint().Port(); }
  std::string Address(const Arguments&) { return listener_->endpoint().Address(); }
  void ReportStranger(const Arguments& arguments) { listener_->ReportStranger(arguments[0].Text()); }

  const std::shared_ptr<Listener> listener_;
};

// One world's socket rails. `objects` is where its engine is looked up.
std::shared_ptr<Object> MakeSockets(const Arguments& arguments, const ObjectTable& objects);

}  // namespace sealring
