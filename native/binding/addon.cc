// Node's client of the core. Everything in this folder only converts arguments and errors.
#include <vector>

#include "binding/values.h"

namespace sealring {
namespace {

// From a command's bytes to its reply's.
Napi::Value Command(Info info) {
  const auto command = BytesOf(info[0]);
  std::vector<uint8_t> reply;
  sealring_command(
      StateOf(info.Env()).core, command.data(), command.size(),
      [](void* to, const uint8_t* bytes, size_t length) {
        static_cast<std::vector<uint8_t>*>(to)->assign(bytes, bytes + length);
      },
      &reply);
  return Napi::Buffer<uint8_t>::Copy(info.Env(), reply.data(), reply.size());
}

// From (plug-in, world, call, input, output, type, op, peer, input counts, output counts).
void RunPlaintext(Info info) {
  const auto counts = [](Napi::Value list) {
    return list.IsUndefined() ? std::span<int32_t>() : ElementsOf<int32_t>(list);
  };
  const auto input = BytesOf(info[3]), output = BytesOf(info[4]);
  const auto sent = counts(info[8]), received = counts(info[9]);
  const sealring_plaintext call{IndexOf(info[1]), IndexOf(info[2]), IndexOf(info[5]), IndexOf(info[6]),
                                IndexOf(info[7]), input.data(),     input.size(),     output.data(),
                                output.size(),    sent.data(),      received.data(),  sent.size(),
                                received.size()};
  Check(info.Env(), sealring_run_plaintext(StateOf(info.Env()).core, IndexOf(info[0]), &call));
}

// From (the function that makes errors).
void Open(Info info) {
  ThreadState& state = StateOf(info.Env());
  state.make_error.Reset(info[0].As<Napi::Function>(), 1);
  if (!state.core) Check(info.Env(), sealring_core_open(&state.core));
}

}  // namespace

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  sealring_use_host_openssl();
  env.SetInstanceData(new ThreadState);
  exports.Set("open", Napi::Function::New<Open>(env));
  exports.Set("command", Napi::Function::New<Command>(env));
  exports.Set("runPlaintext", Napi::Function::New<RunPlaintext>(env));
  ExportEngine(env, exports);
  ExportRoutines(env, exports);
  ExportTls(env, exports);
  return exports;
}

}  // namespace sealring

using sealring::Init;
NODE_API_MODULE(sealring, Init)
