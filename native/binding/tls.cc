// Brings the callers of a port that speak TLS from its thread to JavaScript's.
#include <unistd.h>

#include "binding/values.h"

namespace sealring {
namespace {

class TlsHandler {
 public:
  // From (port's handle, handler).
  explicit TlsHandler(Info info) : env_(info.Env()), port_(IndexOf(info[0])) {
    // Callers beyond this, who come while JavaScript is busy, are dropped.
    constexpr size_t kMostQueued = 256;
    queue_ = Queue::New(env_, info[1].As<Napi::Function>(), "sealring", kMostQueued, 1);
    queue_.Unref(env_);
    Check(env_, sealring_handle_tls(StateOf(env_).core, port_, Take, this));
    napi_add_env_cleanup_hook(env_, OnExit, this);
  }

  void Stop() {
    if (std::exchange(has_stopped_, true)) return;
    napi_remove_env_cleanup_hook(env_, OnExit, this);
    sealring_handle_tls(StateOf(env_).core, port_, nullptr, nullptr);
    queue_.Abort();
  }

 private:
  // The descriptor travels in the place of a pointer.
  static void Hand(Napi::Env env, Napi::Function handler, std::nullptr_t*, void* queued) {
    const auto descriptor = static_cast<int>(reinterpret_cast<intptr_t>(queued));
    if (env == nullptr) return static_cast<void>(close(descriptor));
    handler.Call({Napi::Number::New(env, descriptor)});
  }
  using Queue = Napi::TypedThreadSafeFunction<std::nullptr_t, void, Hand>;

  static void Take(void* self, int descriptor) {
    void* queued = reinterpret_cast<void*>(static_cast<intptr_t>(descriptor));
    if (static_cast<TlsHandler*>(self)->queue_.NonBlockingCall(queued) != napi_ok) close(descriptor);
  }
  static void OnExit(void* self) { static_cast<TlsHandler*>(self)->Stop(); }

  const Napi::Env env_;
  const uint32_t port_;
  Queue queue_;
  bool has_stopped_ = false;
};

// Gives the function that stops the handler, which also stops when that is collected.
Napi::Value HandleTls(Info info) {
  const std::shared_ptr<TlsHandler> handler(new TlsHandler(info), [](TlsHandler* it) {
    it->Stop();
    delete it;
  });
  return Napi::Function::New(info.Env(), [handler](Info) { handler->Stop(); });
}

}  // namespace

void ExportTls(Napi::Env env, Napi::Object exports) { exports.Set("handleTls", Napi::Function::New<HandleTls>(env)); }

}  // namespace sealring
