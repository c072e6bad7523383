#pragma once

#include "binding/values.h"
#include "engine/call.h"

namespace sealring {

// The functions that src/backend/native/routines.ts describes.
Napi::Object DefineRoutines(Napi::Env env);

// From a handle that one of them gave.
const Routine& RoutineOf(Napi::Value handle);

}  // namespace sealring
