// The MPI plug-in, as src/backend/transport/mpi/plugin.ts describes it.
#include "binding/error_maker.h"
#include "transport/mpi/hydra.h"
#include "transport/mpi/mpi_rail.h"
#include "transport/mpi/plaintext.h"

namespace sealring {
namespace {

using Info = const Napi::CallbackInfo&;

std::span<const int> CountsOf(Napi::Value value) {
  return value.IsUndefined() ? std::span<const int>() : ElementsOf<int>(value);
}

struct MpiBinding {
  explicit MpiBinding(Info) {}

  int Rank(Info) { return world.rank(); }
  int Size(Info) { return world.size(); }
  int HostLeader(Info) { return world.host_leader(); }

  Napi::Value Exchange(Info info) {
    return ToArray(info.Env(), world.Exchange(BytesOf(info[0]), NumberOf(info[1])),
                   [&](const std::vector<uint8_t>& bytes) { return ToBytes(info.Env(), bytes); });
  }

  Napi::Value MakeRail(Info info) { return PluggedRail::Export(info.Env(), std::make_unique<MpiRail>(world)); }
  bool Drain(Info) { return world.Drain(); }
  void Free(Info) { world.Free(); }
  void PreparePlaintext(Info) { KeepAllocatorMemory(); }

  void Plaintext(Info info) {
    if (world.comm() == MPI_COMM_NULL) throw Failure(Code::kClosed, "this communicator is closed");
    RunPlaintext(world, {ChoiceOf(info[0], PlaintextKind::kBarrier), BytesOf(info[1]), BytesOf(info[2]),
                         ChoiceOf(info[3], Type::kF64), ChoiceOf(info[4], Op::kProduct),
                         static_cast<int>(IndexOf(info[5], world.size())), CountsOf(info[6]), CountsOf(info[7])});
  }

  MpiWorld world;
};

void Finalize(Info) { FinalizeMpi(); }
void SignOff(Info info) { SignOffFromHydra(static_cast<int>(IndexOf(info[0]))); }

Napi::Function DefineMpiWorld(Napi::Env env) {
  using M = MpiBinding;
  using W = Wrapped<M>;
  return W::DefineClass(env, "MpiWorld",
                        {
                            W::Method<&M::Rank>("rank"),
                            W::Method<&M::Size>("size"),
                            W::Method<&M::HostLeader>("hostLeader"),
                            W::Method<&M::Exchange>("exchange"),
                            W::Method<&M::MakeRail>("makeRail"),
                            W::Method<&M::Drain>("drain"),
                            W::Method<&M::Free>("free"),
                            W::Method<&M::PreparePlaintext>("preparePlaintext"),
                            W::Method<&M::Plaintext>("plaintext"),
                        });
}

}  // namespace

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ExportErrorMaker(env, exports);
  exports.Set("MpiWorld", DefineMpiWorld(env));
  exports.Set("finalize", Napi::Function::New<Translated<Finalize>>(env));
  exports.Set("signOffFromHydra", Napi::Function::New<Translated<SignOff>>(env));
  exports.Set("version", MpiVersion());
  return exports;
}

}  // namespace sealring

using sealring::Init;
NODE_API_MODULE(sealring_mpi, Init)
