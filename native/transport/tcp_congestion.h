// BBR paces every packet by a rate that it learns from the traffic so far. A collective is bursts with pauses for
// arithmetic, so the learnt rate is often far below the link's, and then stays there. UCX has no setting for a socket's
// congestion control, so its sockets are found here by their addresses.
#pragma once

#include <netinet/in.h>

#include <optional>
#include <vector>

namespace sealring {

// The descriptors of this process's listening TCP sockets.
std::vector<int> ListeningSockets();

// Takes the listener that is not among `before` off BBR, and with it all that it accepts. Gives its address.
std::optional<sockaddr_in> UnpaceNewListener(const std::vector<int>& before);

// The same for established connections to another rank's listener. False if there is none yet.
bool UnpaceConnectionsTo(const sockaddr_in& listener);

}  // namespace sealring
