// A routine points into its arrays. JavaScript keeps them alive.
#include <cmath>
#include <vector>

#include "binding/values.h"

namespace sealring {
namespace {

std::vector<sealring_floats> FloatArraysOf(Napi::Value value) {
  const auto list = value.As<Napi::Array>();
  std::vector<sealring_floats> arrays;
  for (uint32_t i = 0; i < list.Length(); i++) {
    const auto bytes = BytesOf(list.Get(i));
    Expect(value.Env(), list.Get(i).As<Napi::TypedArray>().TypedArrayType() == napi_float32_array,
           "expected a Float32Array");
    arrays.push_back({reinterpret_cast<float*>(bytes.data()), bytes.size() / sizeof(float)});
  }
  return arrays;
}

// From (kind, arrays, rank or nothing).
Napi::Value MakeRoutine(Info info) {
  const auto arrays = FloatArraysOf(info[1]);
  const double rank = info[2].IsUndefined() ? 0 : NumberOf(info[2]);
  Expect(info.Env(), rank >= 0 && rank < 0x1p53 && std::trunc(rank) == rank, "a whole number is out of range");
  sealring_routine* routine = nullptr;
  Check(info.Env(), sealring_routine_make(static_cast<int>(IndexOf(info[0])), arrays.data(), arrays.size(),
                                          static_cast<size_t>(rank), &routine));
  return Napi::External<sealring_routine>::New(info.Env(), routine,
                                               [](Napi::Env, sealring_routine* it) { sealring_routine_free(it); });
}

void RunRoutine(Info info) {
  Check(info.Env(), sealring_routine_run(info[0].As<Napi::External<sealring_routine>>().Data()));
}

// From (values, remainder or nothing).
void RoundToInt8(Info info) {
  const auto values = ElementsOf<float>(info[0]);
  const auto remainder = info[1].IsUndefined() ? std::span<float>() : ElementsOf<float>(info[1]);
  Expect(info.Env(), info[1].IsUndefined() || remainder.size() == values.size(),
         "the remainder must be as long as the values");
  Check(info.Env(), sealring_round_to_int8(values.data(), remainder.data(), values.size()));
}

// From (arrays, settings).
void UpdateWeights(Info info) {
  const auto arrays = FloatArraysOf(info[0]);
  const auto settings = ElementsOf<double>(info[1]);
  Check(info.Env(), sealring_update_weights(arrays.data(), arrays.size(), settings.data(), settings.size()));
}

}  // namespace

void ExportRoutines(Napi::Env env, Napi::Object exports) {
  exports.Set("makeRoutine", Napi::Function::New<MakeRoutine>(env));
  exports.Set("runRoutine", Napi::Function::New<RunRoutine>(env));
  exports.Set("updateWeights", Napi::Function::New<UpdateWeights>(env));
  exports.Set("roundToInt8", Napi::Function::New<RoundToInt8>(env));
}

}  // namespace sealring
