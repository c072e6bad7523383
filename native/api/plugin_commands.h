#pragma once

#include "commands/objects.h"
#include "transport/plugin.h"

namespace sealring {

// A loaded plug-in. It has objects and commands of its own, which its one method, `command`, passes on.
class PluginObject final : public Object {
 public:
  explicit PluginObject(const std::string& path);

  const Methods& methods() const override;
  // Takes over a rail that one of the plug-in's commands has made.
  RailPlugin TakeRail(uint32_t handle) const;
  void RunPlaintext(const sealring_plaintext& call) const;

 private:
  Value Command(const Arguments& arguments);

  const Plugin* plugin_;
};

}  // namespace sealring
