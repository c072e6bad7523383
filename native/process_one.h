// The kernel drops a signal to process 1 of a container unless it has a handler, so such a rank could not be stopped.
#pragma once

#include <signal.h>
#include <unistd.h>

#include <initializer_list>

namespace sealring {

// Makes SIGTERM and SIGINT end process 1, with the status that a shell would give. It replaces no handler.
inline void EndProcessOneOnSignals() {
  if (getpid() != 1) return;
  for (const int number : {SIGTERM, SIGINT}) {
    struct sigaction action {};
    if (sigaction(number, nullptr, &action) != 0 || action.sa_handler != SIG_DFL) continue;
    action.sa_handler = [](int caught) { _exit(128 + caught); };
    sigaction(number, &action, nullptr);
  }
}

}  // namespace sealring
