// The MPI plug-in, as src/backend/transport/mpi/plugin.ts describes it.
#include "transport/mpi/hydra.h"
#include "transport/mpi/mpi_rail.h"
#include "transport/mpi/plaintext.h"

namespace sealring {
namespace {

class WorldObject final : public Object {
 public:
  WorldObject(PluginTable& table, const std::string& notice) : table_(table), world_(notice) {}

  const Methods& methods() const override {
    using W = WorldObject;
    static const auto& kMethods = *new Methods{
        {"rank", Invoke<&W::Rank>},
        {"size", Invoke<&W::Size>},
        {"hostLeader", Invoke<&W::HostLeader>},
        {"exchange", Invoke<&W::Exchange>},
        {"makeRail", Invoke<&W::MakeRail>},
        {"drain", Invoke<&W::Drain>},
        {"freeCommunicator", Invoke<&W::FreeCommunicator>},
        {"preparePlaintext", Invoke<&W::PreparePlaintext>},
    };
    return kMethods;
  }

  void Plaintext(const sealring_plaintext& call) const {
    if (world_.comm() == MPI_COMM_NULL) throw Failure(Code::kClosed, "this communicator is closed");
    Require(call.kind <= static_cast<uint32_t>(PlaintextKind::kBarrier) &&
                call.type <= static_cast<uint32_t>(Type::kF64) && call.op <= static_cast<uint32_t>(Op::kProduct) &&
                call.peer < static_cast<uint32_t>(world_.size()),
            "a whole number is out of range");
    RunPlaintext(world_, {static_cast<PlaintextKind>(call.kind),
                          {static_cast<const uint8_t*>(call.input), call.input_bytes},
                          {static_cast<uint8_t*>(call.output), call.output_bytes},
                          static_cast<Type>(call.type),
                          static_cast<Op>(call.op),
                          static_cast<int>(call.peer),
                          {call.input_counts, call.input_count_length},
                          {call.output_counts, call.output_count_length}});
  }

 private:
  int Rank(const Arguments&) { return world_.rank(); }
  int Size(const Arguments&) { return world_.size(); }
  int HostLeader(const Arguments&) { return world_.host_leader(); }
  Value Exchange(const Arguments& arguments) {
    return Value::ListOf(world_.Exchange(arguments[0].Bytes(), arguments[1].Number()), Value::Bytes);
  }
  uint32_t MakeRail(const Arguments&) { return table_.Offer(std::make_unique<MpiRail>(world_)); }
  bool Drain(const Arguments&) { return world_.Drain(); }
  void FreeCommunicator(const Arguments&) { world_.Free(); }
  void PreparePlaintext(const Arguments&) { KeepAllocatorMemory(); }

  PluginTable& table_;
  MpiWorld world_;
};

class MpiCommands final : public PluginTable {
 public:
  const Methods& methods() const override {
    using M = MpiCommands;
    static const auto& kMethods = *new Methods{
        {"makeWorld", Invoke<&M::MakeWorld>},
        {"finalize", Invoke<&M::Finalize>},
        {"signOffFromHydra", Invoke<&M::SignOff>},
        {"version", Invoke<&M::Version>},
    };
    return kMethods;
  }

 private:
  Value MakeWorld(const Arguments& arguments) {
    return Export(std::make_shared<WorldObject>(*this, arguments[0].Text()));
  }
  void Finalize(const Arguments&) { FinalizeMpi(); }
  void SignOff(const Arguments& arguments) { SignOffFromHydra(static_cast<int>(arguments[0].Index())); }
  std::string Version(const Arguments&) { return MpiVersion(); }
};

int RunPlaintextCall(const sealring_plaintext* call, const char** message) {
  try {
    PluginTable::Instance<MpiCommands>().Find<WorldObject>(call->world)->Plaintext(*call);
    return 0;
  } catch (const std::exception& error) {
    thread_local std::string text;
    *message = text.assign(error.what()).c_str();
    return StatusOf(error);
  }
}

}  // namespace
}  // namespace sealring

extern "C" [[gnu::visibility("default")]] const sealring::Plugin* sealring_plugin() {
  return sealring::PluginTable::Entry<sealring::MpiCommands>(sealring::RunPlaintextCall);
}
