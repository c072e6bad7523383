#pragma once

#include <sys/types.h>

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "descriptor.h"

namespace sealring {

// A helper process and the two sockets to it. src/helper/main.ts is the other side.
class HelperProcess {
 public:
  // Throws ERR_CONFIG if `node` cannot be started.
  HelperProcess(const std::string& node, const std::string& script);

  // Each is false once the helper is gone. A packet is its length (4 bytes) and its bytes.
  bool SendRequest(std::span<const uint8_t> request) const { return Send(requests_, request); }
  bool ReceiveCommand(std::vector<uint8_t>& command) const;
  bool SendReply(std::span<const uint8_t> reply) const { return Send(commands_, reply); }

  // The helper takes this for the end of its rank, and exits.
  void HangUp() const;
  // Waits for its end, and says how that came.
  std::string Reap() const;

 private:
  static bool Send(const Descriptor& socket, std::span<const uint8_t> bytes);

  Descriptor requests_, commands_;
  pid_t pid_ = -1;
};

// This process's variables, as NAME=VALUE, less those that are not for a helper.
std::vector<std::string> VariablesForHelper();

}  // namespace sealring
