#pragma once

#include "binding/values.h"

namespace sealring {

// Adds `setErrorMaker`, by which JavaScript tells the core or a plug-in how to make a SealringError.
inline void ExportErrorMaker(Napi::Env env, Napi::Object exports) {
  env.SetInstanceData(new ErrorMaker());
  exports.Set("setErrorMaker", Napi::Function::New(env, [](const Napi::CallbackInfo& info) {
                info.Env().GetInstanceData<ErrorMaker>()->Reset(info[0].As<Napi::Function>(), 1);
              }));
}

}  // namespace sealring
