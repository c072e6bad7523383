// What passes between the core and a rail that is a plug-in. It is plain C data, because the core may be prebuilt with
// another compiler than the one that builds the plug-in. No exception crosses it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "plaintext_call.h"

namespace sealring {

// A message in one of the core's buffers. The plug-in holds it until it gives it to `deliver` or `release`.
struct Loan {
  uint8_t* data;
  size_t bytes;
  void* slab;  // What `register_slab` returned for the memory that `data` lies in.
};

// What the core does for a plug-in. Every function takes `core` first.
struct CoreServices {
  void* core;
  size_t largest_message;
  // Null if memory has run out, which the core then reports itself.
  Loan* (*take)(void*, size_t bytes);
  void (*release)(void*, Loan*);
  void (*deliver)(void*, int from, Loan*, size_t bytes);
  // Hands over a message in the plug-in's own memory, which the core reads only until this returns.
  void (*show)(void*, int from, const uint8_t* data, size_t bytes);
  void (*report_garbage)(void*, int from);
  void (*report_lost)(void*, int peer, const char* cause);
  // Fails the call into the plug-in that is under way. `code` is a Code of failure.h.
  void (*fail)(void*, int code, const char* message);
  // Leaves the buffers mapped for good, as a transfer that could not be stopped may still use them.
  void (*abandon_buffers)(void*);
};

// A plug-in's rail, with the meanings of transport/rail.h. Every function takes `rail` first.
struct RailPlugin {
  void* rail;
  void (*start)(void*, const CoreServices*);
  void (*send)(void*, int peer, Loan*);
  bool (*poll)(void*);
  bool (*is_backed_up)(void*, int peer);
  void (*set_peer_address)(void*, int peer, const uint8_t* address, size_t bytes);
  void* (*register_slab)(void*, uint8_t* data, size_t bytes);
  void (*destroy)(void*);
};

// What a plug-in's one exported function, `sealring_plugin`, points to. What these give back is the plug-in's, until
// the same thread calls it again.
struct Plugin {
  // As in commands/objects.h.
  const uint8_t* (*command)(const uint8_t* command, size_t length, size_t* reply_length);
  // Gives up a rail that a command has made. False if there is none with this handle.
  bool (*take_rail)(uint32_t handle, RailPlugin*);
  // Gives a status as in failure.h, and with an error its message. Null for every plug-in but MPI's.
  int (*run_plaintext)(const sealring_plaintext*, const char** message);
};

}  // namespace sealring
