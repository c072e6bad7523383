#include "binding/kernels.h"

#include "binding/bindings.h"
#include "crypto/gcm.h"
#include "reduce/int8.h"

namespace sealring {
namespace {

// (values, remainder or undefined), both of float32.
void RoundToInt8(const Napi::CallbackInfo& info) {
  const auto values = BytesOf(info[0]);
  const size_t count = values.size() / sizeof(float);
  if (info[1].IsUndefined()) return Int8Format().Round(values.data(), values.data(), count);
  const auto remainder = BytesOf(info[1]);
  Require(remainder.size() == values.size(), "the remainder must be as long as the values");
  RoundWithRemainder(values.data(), remainder.data(), count);
}

}  // namespace

void ExportKernels(Napi::Env env, Napi::Object exports) {
  exports.Set("roundToInt8", Napi::Function::New<Translated<RoundToInt8>>(env));
  exports.Set("measureCipher", Napi::Function::New<Translated<MeasureCipher>>(env));
  exports.Set("hasIpsecMb", HasIpsecMb());
  exports.Set("hasVaes", HasVaes());
}

}  // namespace sealring
