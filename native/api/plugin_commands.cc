#include "api/plugin_commands.h"

#include <dlfcn.h>

namespace sealring {

// A plug-in is never unloaded, as its library's threads may outlive our use of it.
PluginObject::PluginObject(const std::string& path) {
  void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  const auto entry = library ? reinterpret_cast<const Plugin* (*)()>(dlsym(library, "sealring_plugin")) : nullptr;
  if (!entry) throw Failure(Code::kConfig, dlerror());
  plugin_ = entry();
}

const Object::Methods& PluginObject::methods() const {
  static const auto& kMethods = *new Methods{{"command", Invoke<&PluginObject::Command>}};
  return kMethods;
}

Value PluginObject::Command(const Arguments& arguments) {
  const auto command = arguments[0].Bytes();
  size_t length = 0;
  const uint8_t* reply = plugin_->command(command.data(), command.size(), &length);
  return Value::Bytes({reply, length});
}

RailPlugin PluginObject::TakeRail(uint32_t handle) const {
  RailPlugin rail;
  Require(plugin_->take_rail(handle, &rail), "the plug-in has no such rail");
  return rail;
}

void PluginObject::RunPlaintext(const sealring_plaintext& call) const {
  Require(plugin_->run_plaintext != nullptr, "this plug-in has no plaintext calls");
  const char* message = nullptr;
  if (const int status = plugin_->run_plaintext(&call, &message)) ThrowStatus(status, message);
}

}  // namespace sealring
