#include "binding/values.h"

// Node-API can keep an ArrayBuffer alive, but not the memory that a transfer takes out of it. V8 can, by this one
// method, which is the same in every Node that we support. Declaring it here keeps the addon free of V8's headers,
// so that one build serves them all.
namespace v8 {
class BackingStore;
class ArrayBuffer {
 public:
  [[gnu::visibility("default")]] std::shared_ptr<BackingStore> GetBackingStore();
};
}  // namespace v8

std::shared_ptr<void> sealring::Pin(Napi::Value array) {
  napi_value buffer = nullptr;
  const napi_status status = napi_get_typedarray_info(array.Env(), array, nullptr, nullptr, nullptr, &buffer, nullptr);
  Require(status == napi_ok, "expected a typed array");
  // A napi_value is a V8 handle, and so is the `this` of V8's classes.
  return reinterpret_cast<v8::ArrayBuffer*>(buffer)->GetBackingStore();
}
