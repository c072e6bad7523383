#pragma once

#include <pthread.h>
#include <signal.h>

#include <cstdio>
#include <thread>

namespace sealring {

// Starts a thread that is a good guest in someone else's process: it takes no signal, and no exception leaves it.
// `name` has at most 15 characters.
template <class Body>
std::thread StartThread(const char* name, Body body) {
  return std::thread([name, body = std::move(body)]() mutable {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    pthread_setname_np(pthread_self(), name);
    try {
      body();
    } catch (const std::exception& error) {
      std::fprintf(stderr, "sealring: the thread %s has stopped: %s\n", name, error.what());
    }
  });
}

}  // namespace sealring
