#include "binding/bindings.h"
#include "binding/error_maker.h"
#include "binding/kernels.h"
#include "engine/host_memory.h"
#include "process_one.h"
#include "reduce/dispatch.h"

namespace sealring {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ExportErrorMaker(env, exports);
  exports.Set("Engine", DefineEngine(env));
  exports.Set("Listener", DefineListener(env));
  exports.Set("Sockets", DefineSockets(env));
  ExportKernels(env, exports);
  exports.Set("vectorInstructions", kVectorNames[static_cast<int>(ActiveVectors())]);
  exports.Set("counterBytesPerRank", HostMemory::CounterBytes(1));
  exports.Set("endProcessOneOnSignals",
              Napi::Function::New(env, [](const Napi::CallbackInfo&) { EndProcessOneOnSignals(); }));
  return exports;
}

}  // namespace sealring

using sealring::Init;
NODE_API_MODULE(sealring, Init)
