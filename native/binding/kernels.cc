#include "binding/kernels.h"

#include "binding/bindings.h"
#include "binding/routines.h"
#include "crypto/ipsec_mb.h"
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

// (cipher, library, whether to open, key, nonce, associated data, text, tag). It changes the text in place, and writes
// or checks the tag. Frames derive their keys, so published test values could not reach the cipher through them.
bool RunCipher(const Napi::CallbackInfo& info) {
  const Cipher cipher = ChoiceOf(info[0], Cipher::kAes256Gcm);
  const bool opening = FlagOf(info[2]);
  const auto key = BytesOf(info[3]), nonce = BytesOf(info[4]), text = BytesOf(info[6]), tag = BytesOf(info[7]);
  Require(
      key.size() == (cipher == Cipher::kAes128Gcm ? 16 : 32) && nonce.size() == kNonceBytes && tag.size() == kTagBytes,
      "the key, nonce or tag has the wrong length");
  const auto gcm = MakeGcm(cipher, ChoiceOf(info[1], CipherLibrary::kIpsecMb), key.data());
  gcm->Begin(opening ? Gcm::Direction::kOpen : Gcm::Direction::kSeal, nonce.data(), BytesOf(info[5]));
  gcm->Update(text.data(), text.data(), text.size());
  if (opening) return gcm->CheckTag(tag.data());
  gcm->WriteTag(tag.data());
  return true;
}

}  // namespace

void ExportKernels(Napi::Env env, Napi::Object exports) {
  exports.Set("roundToInt8", Napi::Function::New<Translated<RoundToInt8>>(env));
  exports.Set("routines", DefineRoutines(env));
  exports.Set("measureCipher", Napi::Function::New<Translated<MeasureCipher>>(env));
  exports.Set("hasIpsecMb", HasIpsecMb());
  exports.Set("runCipher", Napi::Function::New<Translated<RunCipher>>(env));
}

}  // namespace sealring
