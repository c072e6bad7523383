// Conversions between JavaScript's values and those of api/sealring.h.
#pragma once

#include <napi.h>

#include <span>

#include "api/sealring.h"

namespace sealring {

using Info = const Napi::CallbackInfo&;

// What the binding keeps for each of Node's threads.
struct ThreadState {
  ~ThreadState() { sealring_core_close(core); }

  sealring_core* core = nullptr;
  Napi::FunctionReference make_error;  // From a status and a message. JavaScript sets it on loading.
};

inline ThreadState& StateOf(Napi::Env env) { return *env.GetInstanceData<ThreadState>(); }

inline Napi::Value ToError(Napi::Env env, int status, const char* message) {
  return StateOf(env).make_error.Call({Napi::Number::New(env, status), Napi::String::New(env, message)});
}

// Throws an error's status into JavaScript, and passes any other through.
inline int Check(Napi::Env env, int status) {
  if (status < 0) throw Napi::Error(env, ToError(env, status, sealring_last_error()));
  return status;
}

inline void Expect(Napi::Env env, bool holds, const char* what) {
  if (!holds) throw Napi::RangeError::New(env, what);
}

// The bytes that a typed array views.
inline std::span<uint8_t> BytesOf(Napi::Value value) {
  constexpr size_t kElementBytes[] = {1, 1, 1, 2, 2, 4, 4, 4, 8, 8, 8, 2};  // By napi_typedarray_type.
  // Node 24 has Float16Array, but some of its releases leave the type unwritten for one.
  auto type = static_cast<napi_typedarray_type>(std::size(kElementBytes) - 1);
  size_t length = 0;
  void* data = nullptr;
  const napi_status status = napi_get_typedarray_info(value.Env(), value, &type, &length, &data, nullptr, nullptr);
  Expect(value.Env(), status == napi_ok && type < std::size(kElementBytes), "expected a typed array");
  return {static_cast<uint8_t*>(data), length * kElementBytes[type]};
}

template <class T>
std::span<T> ElementsOf(Napi::Value value) {
  const auto bytes = BytesOf(value);
  Expect(value.Env(), value.As<Napi::TypedArray>().ElementSize() == sizeof(T), "a typed array has the wrong type");
  return {reinterpret_cast<T*>(bytes.data()), bytes.size() / sizeof(T)};
}

inline uint32_t IndexOf(Napi::Value value) { return value.As<Napi::Number>().Uint32Value(); }
inline double NumberOf(Napi::Value value) { return value.As<Napi::Number>().DoubleValue(); }

// Each adds to `exports` what src/backend/core/binding.ts describes.
void ExportEngine(Napi::Env env, Napi::Object exports);
void ExportRoutines(Napi::Env env, Napi::Object exports);
void ExportTls(Napi::Env env, Napi::Object exports);

}  // namespace sealring
