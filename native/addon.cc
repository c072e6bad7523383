#include "binding/bindings.h"
#include "binding/kernels.h"
#include "engine/host_memory.h"
#include "reduce/dispatch.h"
#include "transport/mpi/session.h"
#include "transport/ucx/ucx_rail.h"

namespace sealring {
namespace {

void SetErrorMaker(const Napi::CallbackInfo& info) {
  info.Env().GetInstanceData<ErrorMaker>()->Reset(info[0].As<Napi::Function>(), 1);
}

void Finalize(const Napi::CallbackInfo&) { FinalizeMpi(); }

}  // namespace

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  env.SetInstanceData(new ErrorMaker());
  exports.Set("Engine", DefineEngine(env));
  exports.Set("MpiWorld", DefineMpiWorld(env));
  exports.Set("setErrorMaker", Napi::Function::New<Translated<SetErrorMaker>>(env));
  exports.Set("finalizeMpi", Napi::Function::New<Translated<Finalize>>(env));
  ExportKernels(env, exports);
  exports.Set("mpiVersion", MpiVersion());
  exports.Set("ucxVersion", UcxVersion());
  exports.Set("vectorInstructions", kVectorNames[static_cast<int>(ActiveVectors())]);
  exports.Set("counterBytesPerRank", HostMemory::CounterBytes(1));
  return exports;
}

}  // namespace sealring

using sealring::Init;
NODE_API_MODULE(sealring, Init)
