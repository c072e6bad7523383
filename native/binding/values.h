// Conversions between JavaScript values and ours.
#pragma once

#include <napi.h>

#include <cmath>
#include <memory>
#include <span>
#include <vector>

#include "failure.h"

namespace sealring {

// The bytes that a typed array views.
inline std::span<uint8_t> BytesOf(Napi::Value value) {
  constexpr size_t kElementBytes[] = {1, 1, 1, 2, 2, 4, 4, 4, 8, 8, 8, 2};  // By napi_typedarray_type.
  // Node 24 has Float16Array, but some of its releases leave the type unwritten for one.
  auto type = static_cast<napi_typedarray_type>(std::size(kElementBytes) - 1);
  size_t length = 0;
  void* data = nullptr;
  const napi_status status = napi_get_typedarray_info(value.Env(), value, &type, &length, &data, nullptr, nullptr);
  Require(status == napi_ok && type < std::size(kElementBytes), "expected a typed array");
  return {static_cast<uint8_t*>(data), length * kElementBytes[type]};
}

template <class T>
std::span<const T> ElementsOf(Napi::Value value) {
  const auto bytes = BytesOf(value);
  Require(value.As<Napi::TypedArray>().ElementSize() == sizeof(T), "a typed array has the wrong type");
  return {reinterpret_cast<const T*>(bytes.data()), bytes.size() / sizeof(T)};
}

inline double NumberOf(Napi::Value value) { return value.As<Napi::Number>().DoubleValue(); }
inline std::string TextOf(Napi::Value value) { return value.As<Napi::String>().Utf8Value(); }
inline bool FlagOf(Napi::Value value) { return value.As<Napi::Boolean>().Value(); }

inline size_t CountOf(double number, double limit = 0x1p53) {
  Require(number >= 0 && number < limit && std::trunc(number) == number, "a whole number is out of range");
  return static_cast<size_t>(number);
}
inline size_t CountOf(Napi::Value value, double limit = 0x1p53) { return CountOf(NumberOf(value), limit); }
inline uint32_t IndexOf(Napi::Value value, size_t limit = UINT32_MAX) {
  return static_cast<uint32_t>(CountOf(value, static_cast<double>(limit)));
}

template <class Enum>
Enum ChoiceOf(Napi::Value value, Enum last) {
  return static_cast<Enum>(IndexOf(value, static_cast<size_t>(last) + 1));
}

inline std::vector<uint32_t> IndexesOf(Napi::Value value, size_t limit) {
  const auto array = value.As<Napi::Array>();
  std::vector<uint32_t> indexes;
  for (uint32_t i = 0; i < array.Length(); i++) indexes.push_back(IndexOf(array.Get(i), limit));
  return indexes;
}

inline Napi::Value ToBytes(Napi::Env env, std::span<const uint8_t> bytes) {
  auto array = Napi::Uint8Array::New(env, bytes.size());
  std::copy(bytes.begin(), bytes.end(), array.Data());
  return array;
}

template <class Range, class Convert>
Napi::Value ToArray(Napi::Env env, const Range& range, Convert convert) {
  auto array = Napi::Array::New(env);
  uint32_t index = 0;
  for (const auto& item : range) array.Set(index++, convert(item));
  return array;
}

// The function that makes a SealringError from a code's index and a message. JavaScript sets it on loading.
using ErrorMaker = Napi::FunctionReference;

inline Napi::Value ToError(Napi::Env env, const Failure& failure) {
  return env.GetInstanceData<ErrorMaker>()->Call(
      {Napi::Number::New(env, static_cast<int>(failure.code)), Napi::String::New(env, failure.what())});
}

// Runs a binding, and turns our exceptions into JavaScript's.
template <class Body>
Napi::Value Translate(Napi::Env env, Body body) {
  try {
    if constexpr (std::is_void_v<decltype(body())>) {
      body();
      return env.Undefined();
    } else {
      return Napi::Value::From(env, body());
    }
  } catch (const Failure& failure) {
    throw Napi::Error(env, ToError(env, failure));
  } catch (const Napi::Error&) {
    throw;
  } catch (const std::exception& error) {
    throw Napi::RangeError::New(env, error.what());
  }
}

template <auto Function>
Napi::Value Translated(const Napi::CallbackInfo& info) {
  return Translate(info.Env(), [&] { return Function(info); });
}

// Wraps a plain class whose constructor and methods take a Napi::CallbackInfo, and may throw and return plain values.
template <class Plain>
class Wrapped : public Napi::ObjectWrap<Wrapped<Plain>> {
 public:
  explicit Wrapped(const Napi::CallbackInfo& info) : Napi::ObjectWrap<Wrapped>(info) {
    Translate(info.Env(), [&] { plain_ = std::make_unique<Plain>(info); });
  }

  static Plain& Of(Napi::Value value) { return *Wrapped::Unwrap(value.As<Napi::Object>())->plain_; }

  template <auto Member>
  static auto Method(const char* name) {
    return Wrapped::template InstanceMethod<&Wrapped::Invoke<Member>>(name);
  }

 private:
  template <auto Member>
  Napi::Value Invoke(const Napi::CallbackInfo& info) {
    return Translate(info.Env(), [&] { return (*plain_.*Member)(info); });
  }

  std::unique_ptr<Plain> plain_;
};

}  // namespace sealring
