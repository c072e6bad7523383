#pragma once

#include "binding/values.h"

namespace sealring {

// Adds the functions that need no engine. src/backend/native/kernels.ts describes them as JavaScript sees them.
void ExportKernels(Napi::Env env, Napi::Object exports);

// The functions that src/backend/native/low-rank.ts describes.
Napi::Object DefineLowRank(Napi::Env env);

}  // namespace sealring
