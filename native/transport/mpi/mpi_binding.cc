#include "binding/bindings.h"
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

  void StartBarrier(Info) { world.StartBarrier(); }
  bool BarrierIsDone(Info) { return world.BarrierIsDone(); }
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

}  // namespace

const MpiWorld& MpiWorldOf(Napi::Value wrapped) { return Wrapped<MpiBinding>::Of(wrapped).world; }

Napi::Function DefineMpiWorld(Napi::Env env) {
  using M = MpiBinding;
  using W = Wrapped<M>;
  return W::DefineClass(env, "MpiWorld",
                        {
                            W::Method<&M::Rank>("rank"),
                            W::Method<&M::Size>("size"),
                            W::Method<&M::HostLeader>("hostLeader"),
                            W::Method<&M::Exchange>("exchange"),
                            W::Method<&M::StartBarrier>("startBarrier"),
                            W::Method<&M::BarrierIsDone>("barrierIsDone"),
                            W::Method<&M::Free>("free"),
                            W::Method<&M::PreparePlaintext>("preparePlaintext"),
                            W::Method<&M::Plaintext>("plaintext"),
                        });
}

}  // namespace sealring
