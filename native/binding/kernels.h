#pragma once

#include "binding/values.h"

namespace sealring {

// Adds the functions that need no engine. src/backend/native/kernels.ts describes them as JavaScript sees them.
void ExportKernels(Napi::Env env, Napi::Object exports);

}  // namespace sealring
