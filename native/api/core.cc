#include "api/core.h"

#include <openssl/crypto.h>
#include <unistd.h>

#include "api/engine_commands.h"
#include "api/plugin_commands.h"
#include "api/socket_commands.h"
#include "api/status.h"
#include "crypto/ipsec_mb.h"
#include "crypto/libcrypto.h"
#include "process_one.h"
#include "reduce/dispatch.h"

namespace sealring {

Core::Core() {
  RequireOpenSsl();
  GuardAgainstForks();
}

const Object::Methods& Core::methods() const {
  static const auto& kMethods = *new Methods{
      {"facts", Invoke<&Core::Facts>},
      {"makeEngine", Invoke<&Core::MakeEngine>},
      {"listen", Invoke<&Core::Listen>},
      {"makeSockets", Invoke<&Core::MakeSockets>},
      {"loadPlugin", Invoke<&Core::LoadPlugin>},
      {"setVariable", Invoke<&Core::SetVariable>},
      {"endProcessOneOnSignals", Invoke<&Core::EndProcessOne>},
      {"write", Invoke<&Core::Write>},
      {"useIpsecMb", Invoke<&Core::ChooseIpsecMb>},
      {"diagnose", Invoke<&Core::Diagnose>},
      {"measureCipher", Invoke<&Core::MeasureCipher>},
  };
  return kMethods;
}

// From the path of the bundled ipsec-mb.
Value Core::Facts(const Arguments& arguments) {
  return Value::Record({
      {"pid", getpid()},
      {"parentPid", getppid()},
      {"ipsecMbCopies", Value::ListOf(LoadIpsecMb(arguments[0].Text()))},
      {"hasVectorAes", HasVectorAes()},
      {"openSslVersion", OpenSSL_version_num()},
      {"vectorInstructions", kVectorNames[static_cast<int>(ActiveVectors())]},
      {"counterBytesPerRank", HostMemory::CounterBytes(1)},
  });
}

Value Core::MakeEngine(const Arguments& arguments) {
  const auto engine = std::make_shared<EngineObject>(arguments, *this);
  OnEngineMade(engine);
  return Export(engine);
}

Value Core::Listen(const Arguments& arguments) { return Export(std::make_shared<ListenerObject>(arguments)); }

Value Core::MakeSockets(const Arguments& arguments) { return Export(sealring::MakeSockets(arguments, *this)); }

Value Core::LoadPlugin(const Arguments& arguments) {
  return Export(std::make_shared<PluginObject>(arguments[0].Text()));
}

// From (name, value or nothing).
void Core::SetVariable(const Arguments& arguments) {
  const std::string name = arguments[0].Text();
  const int outcome =
      arguments[1].is_nothing() ? unsetenv(name.c_str()) : setenv(name.c_str(), arguments[1].Text().c_str(), 1);
  Require(outcome == 0, "that variable cannot be set");
}

void Core::EndProcessOne(const Arguments&) { EndProcessOneOnSignals(); }

void Core::ChooseIpsecMb(const Arguments& arguments) { UseIpsecMb(arguments[0].Index()); }

// From (places, reports, patience).
Value Core::Diagnose(const Arguments& arguments) {
  const Places places = Places::Read(arguments[0]);
  return sealring::Diagnose(places, arguments[1].List(), arguments[2].Number()).ToValue(places);
}

// From (descriptor, text).
void Core::Write(const Arguments& arguments) {
  const std::string text = arguments[1].Text();
  Require(write(static_cast<int>(arguments[0].Index(INT32_MAX)), text.data(), text.size()) >= 0,
          "that descriptor cannot be written");
}

}  // namespace sealring

using namespace sealring;

void sealring_use_host_openssl() { UseHostOpenSsl(); }

int sealring_core_open(sealring_core** core) {
  return Guarded([&] { *core = new sealring_core; });
}

void sealring_core_close(sealring_core* core) {
  Guarded([&] { delete core; });
}

void sealring_command(sealring_core* core, const uint8_t* command, size_t length, sealring_take take, void* context) {
  Guarded([&] {
    const Value reply = core->Answer({command, length});
    take(context, reply.bytes().data(), reply.bytes().size());
  });
}

int sealring_handle_tls(sealring_core* core, uint32_t port, void (*take)(void*, int), void* context) {
  return Guarded([&] {
    const auto listener = core->Find<ListenerObject>(port);
    if (!take) return listener->HandleTls(nullptr);
    listener->HandleTls([=](Descriptor socket) { take(context, socket.Release()); });
  });
}

int sealring_run_plaintext(sealring_core* core, uint32_t plugin, const sealring_plaintext* call) {
  return Guarded([&] { core->Find<PluginObject>(plugin)->RunPlaintext(*call); });
}
