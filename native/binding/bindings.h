// The addon's classes and functions. src/backend/native/addon.ts describes them as JavaScript sees them.
#pragma once

#include "binding/values.h"
#include "engine/driver.h"

namespace sealring {

Napi::Function DefineEngine(Napi::Env env);
Napi::Function DefineListener(Napi::Env env);
Napi::Function DefineSockets(Napi::Env env);
Driver::Access HoldEngine(Napi::Value engine);
double MeasureCipher(const Napi::CallbackInfo& info);

}  // namespace sealring
