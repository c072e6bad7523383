// The addon's classes and functions. src/backend/native/addon.ts describes them as JavaScript sees them.
#pragma once

#include "binding/values.h"

namespace sealring {

class MpiWorld;

Napi::Function DefineEngine(Napi::Env env);
Napi::Function DefineMpiWorld(Napi::Env env);
const MpiWorld& MpiWorldOf(Napi::Value wrapped);
double MeasureCipher(const Napi::CallbackInfo& info);

}  // namespace sealring
