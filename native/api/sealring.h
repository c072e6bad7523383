// The only way into the native core. It is internal: the clients in this repository are built with it, and it may
// change in any release.
//
// There are two ways to use it.
//  - A program that is not Node calls sealring_init, and then makes calls on communicators. Set-up and planning happen
//    in a helper process, which runs the TypeScript and never sees the program's data.
//  - Node runs that TypeScript itself. Its binding uses the second half of this file: commands, and calls by recipe.
//
// Buffers. The caller owns every buffer that it passes. The arrays of a call must stay in place until the call has
// ended, and must be neither read nor written meanwhile. Everything else is copied before the function returns.
//
// Threads. Any thread may call any function. Collective calls on one communicator must be made by one thread at a time,
// in the same order on every rank; calls on different communicators may overlap freely. Nothing may use an object while
// or after it is closed, freed or released. The core runs no callback while it holds a lock.
//
// Forks. In the child of a fork, the core's descriptors are closed and its keys are wiped. Every function then fails
// with SEALRING_ERR_CLOSED, or does nothing.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "plaintext_call.h"

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

// What a function returns. The errors are in the order of ERROR_CODES in src/common/errors.ts.
enum {
  SEALRING_OK = 0,
  SEALRING_PENDING = 1,  // The call has not ended yet.
  SEALRING_ERR_CONFIG = -1,
  SEALRING_ERR_AUTH = -2,
  SEALRING_ERR_INTEGRITY = -3,
  SEALRING_ERR_MISMATCH = -4,
  SEALRING_ERR_DUPLICATE_NAME = -5,
  SEALRING_ERR_TIMEOUT = -6,
  SEALRING_ERR_PEER_LOST = -7,
  SEALRING_ERR_INPUT = -8,
  SEALRING_ERR_CLOSED = -9,
  SEALRING_ERR_ARGUMENT = -10,  // What Node reports as a RangeError or a TypeError.
};

// The message of the last error on this thread. The core owns it, until this thread's next error.
const char* sealring_last_error(void);
// Such as "ERR_PEER_LOST".
const char* sealring_error_name(int status);

// ---- Communicators, for programs that are not Node ----

typedef struct sealring_comm sealring_comm;
typedef struct sealring_request sealring_request;

// Where an exchange puts what it has gathered. It calls `add` once for each rank, in rank order.
typedef struct sealring_gathered {
  void (*add)(struct sealring_gathered* self, const void* bytes, size_t length);
} sealring_gathered;

// Zero or null is the default for every field but `helper`. Both callbacks run on the thread that calls sealring_init.
typedef struct {
  const char* helper;   // The path of dist/helper/main.js.
  const char* node;     // The program that runs it; by default `node`, from PATH.
  const char* options;  // The options of `init`, as a JSON object. All SEALRING_* variables apply too.
  void* context;        // For the callbacks.
  // Asked about 20 times a second. Anything but 0 gives up the start.
  int (*is_interrupted)(void* context);
  // A client that can reach its peers already may carry the handshake. It gives `mine` to all ranks and gathers theirs,
  // within `seconds`, and returns a status. Nothing that it delivers is trusted without the key. With no `exchange`,
  // the rank finds its job as `init` does in Node, and `rank` and `size` are ignored.
  int (*exchange)(void* context, const void* mine, size_t length, double seconds, sealring_gathered* all);
  int32_t rank, size;
} sealring_options;

// Joins the job. Each call makes a new world. The first starts the process's helper, which ends with the process.
int sealring_init(const sealring_options* options, sealring_comm** world);
// Collective. The ranks that give one `color` form a communicator, ordered by `key`.
int sealring_split(sealring_comm* comm, int32_t color, int32_t key, sealring_comm** child);
// Makes a communicator of these ranks of `comm`, in this order. Only they call it, all with the same list, and they
// wait for no other rank. Groups with the same list and `name` pair up in the order in which each rank makes them, so
// threads that make groups at the same time must give them different names. The name may be null.
int sealring_group(sealring_comm* comm, const int32_t* ranks, int32_t count, const char* name, sealring_comm** child);
// Waits for pending calls, closes the communicator and all that were made from it, and frees this handle, even if it
// fails. Closing a world also waits until all its ranks have left. A process that exits with status 0 does that by
// itself.
int sealring_close(sealring_comm* comm);
// Ends the communicator's calls and messages on all its ranks: pending and later ones fail with `status` and `message`.
int sealring_fail(sealring_comm* comm, int status, const char* message);
// Sets the seconds without progress after which this rank's calls and messages on the communicator fail. With 0, the
// world's `timeout` option applies again.
int sealring_set_timeout(sealring_comm* comm, double seconds);

int32_t sealring_rank(const sealring_comm* comm);
int32_t sealring_size(const sealring_comm* comm);
// The same number for ranks that share a host, counted from 0.
int32_t sealring_host_of(const sealring_comm* comm, int32_t rank);
// Asks the helper for "info", "stats" or "verdict", as in Node. The core owns the JSON, until this thread asks again.
int sealring_describe(sealring_comm* comm, const char* subject, const char** json);

// These four are in the order of the lists in src/helper/client-calls.ts.
enum {
  SEALRING_ALLREDUCE,
  SEALRING_ALLGATHER,
  SEALRING_BROADCAST,
  SEALRING_REDUCE,
  SEALRING_REDUCE_SCATTER,
  SEALRING_GATHER,
  SEALRING_SCATTER,
  SEALRING_ALLTOALL,
  SEALRING_BARRIER,
  // Takes the place of a call whose arguments the client has refused. Peers that made the call get
  // SEALRING_ERR_MISMATCH, and never pair it with this rank's next one. The core does this for the calls that it
  // refuses.
  SEALRING_REFUSAL,
};
enum {
  SEALRING_INT8,
  SEALRING_UINT8,
  SEALRING_UINT8_CLAMPED,
  SEALRING_INT16,
  SEALRING_UINT16,
  SEALRING_INT32,
  SEALRING_UINT32,
  SEALRING_INT64,
  SEALRING_UINT64,
  SEALRING_FLOAT32,
  SEALRING_FLOAT64,
  SEALRING_FLOAT16,
  SEALRING_BFLOAT16,
};
enum {
  SEALRING_AVERAGE = -1,
  SEALRING_SUM,
  SEALRING_MIN,
  SEALRING_MAX,
  SEALRING_PRODUCT,
  SEALRING_BITWISE_AND,
  SEALRING_BITWISE_OR,
  SEALRING_BITWISE_XOR,
  SEALRING_LOGICAL_AND,
  SEALRING_LOGICAL_OR,
  SEALRING_LOGICAL_XOR,
};
enum { SEALRING_UNCOMPRESSED, SEALRING_AS_FP16, SEALRING_AS_BF16, SEALRING_AS_INT8 };

// One collective call. Zero the fields that do not apply.
//
// Where an array holds one part for each rank, the parts lie back to back, and `count` is the length of one part. With
// `uneven`, which all ranks must set alike, the lengths come from these fields instead:
//
//   allgather, reduce-scatter   `counts`, on every rank
//   gather, scatter             `counts` on the root, and every rank's own `count`
//   alltoall                    `counts` to send and `receive_counts`, on every rank
//
// A broadcast reads `input` on the root and writes `output` elsewhere. The two arrays may overlap in any way. That
// costs a copy, except where an allreduce, a reduce or a broadcast has one array for both, or where the input of a
// gather or an allgather is its own part of the output.
typedef struct {
  int32_t collective, type, op, root, compression, uneven;
  uint64_t count;  // In elements.
  const uint64_t *counts, *receive_counts;
  double prescale, postscale;  // 0 stands for 1.
  const void* input;
  size_t input_bytes;
  void* output;
  size_t output_bytes;
} sealring_collective;

// Makes the call, and returns when it has ended. Only the first call of a kind and of roughly this length goes to the
// helper.
int sealring_call(sealring_comm* comm, const sealring_collective* call);
// Begins the call, and waits for no peer. The caller releases the request, which exists only if this returns
// SEALRING_OK. Waking the progress thread would cost more than a short call does, so one of up to 64 KiB may stand
// still for 20 ms, unless sealring_wait is called for it. A wait of any length above 0 wakes that thread if the call is
// still pending.
int sealring_begin(sealring_comm* comm, const sealring_collective* call, sealring_request** request);
// As sealring_call, for a client that must look for signals now and then. After `seconds`, which must be above 0, it
// returns SEALRING_PENDING, and only then is there a request.
int sealring_call_within(sealring_comm* comm, const sealring_collective* call, double seconds,
                         sealring_request** request);

// Works on the request on this thread until it ends, or for at most `seconds`: 0 only tests, and INFINITY has no limit.
// Gives SEALRING_PENDING or the call's outcome, as often as it is asked.
int sealring_wait(sealring_request* request, double seconds);
// The same answer, without any work or waiting.
int sealring_outcome(const sealring_request* request);
// Sleeps until a request of this communicator's world ends, or for at most `seconds`, and leaves the work to the
// progress thread. `*seen` starts at 0 and belongs to the caller; it makes sure that no ending is missed between two
// calls.
int sealring_await_any(sealring_comm* comm, uint64_t* seen, double seconds);
// A pending call goes on, so its arrays must stay in place.
void sealring_release(sealring_request* request);

// ---- Messages, for programs that are not Node ----
//
// A message is plain bytes with a tag from 0 to INT32_MAX, and a rank may send one to itself. They are matched by MPI's
// rules: a message goes to the oldest receive that fits it, and a receive takes the oldest message that fits it. They
// take no place among the collective calls, and any number of threads may send and receive on one communicator at once.
//
// A function with a `request` parameter blocks until the call has ended if that is null. Otherwise it begins the call,
// as sealring_begin does, and the caller releases the request, which exists only if it returns SEALRING_OK. Any
// `envelope` may be null.

// For the source or the tag of a receive or a probe.
enum { SEALRING_ANY = -1 };

// What a receive or a probe has matched. With no match, `from` and `tag` are SEALRING_ANY.
typedef struct {
  int32_t from, tag;
  uint64_t bytes;  // Of the message, which may be longer than the receive.
  int32_t cancelled;
} sealring_envelope;

// A message that a probe has taken out of matching.
typedef struct sealring_message sealring_message;

// Ends when `data` may be used again. A short message need not wait for its receive, unless it `is_synchronous`.
int sealring_send(sealring_comm* comm, const void* data, size_t bytes, int32_t to, int32_t tag, int is_synchronous,
                  sealring_request** request);
// Takes a message of up to `bytes`. A longer one fills `data`, and fails this receive alone with SEALRING_ERR_INPUT.
// Only a blocking receive writes `envelope`, and it does so even then.
int sealring_receive(sealring_comm* comm, void* data, size_t bytes, int32_t from, int32_t tag,
                     sealring_envelope* envelope, sealring_request** request);
// Waits at most `seconds` for a message that such a receive would take, and gives SEALRING_PENDING if none has come.
// With `claimed`, no other receive or probe can match that message, and the caller must pass it to
// sealring_receive_claimed.
int sealring_probe(sealring_comm* comm, int32_t from, int32_t tag, double seconds, sealring_envelope* envelope,
                   sealring_message** claimed);
// As sealring_receive. It frees `claimed`, even if it fails.
int sealring_receive_claimed(sealring_message* claimed, void* data, size_t bytes, sealring_envelope* envelope,
                             sealring_request** request);
// Ends a receive that has matched nothing yet, with SEALRING_OK and `cancelled` in its envelope. Any other request goes
// on as if this had not been called.
int sealring_cancel(sealring_request* request);
// The envelope of a receive that has ended. Any other request has one with no match.
void sealring_envelope_of(const sealring_request* request, sealring_envelope* envelope);

// ---- Compression ----

// Rounds `values` in place as int8 compression does. With a `remainder`, that is added first, and then takes the new
// rounding error.
int sealring_round_to_int8(float* values, float* remainder, size_t count);

// ---- Commands and calls by recipe, for the process that runs the TypeScript ----

// A table of the objects that commands make: engines, ports and plug-ins. One thread at a time may use it, with its
// engines.
typedef struct sealring_core sealring_core;
typedef struct sealring_engine sealring_engine;

// Says that the executable has OpenSSL in it, as Node's has. Otherwise the core loads the system's libcrypto.
void sealring_use_host_openssl(void);
int sealring_core_open(sealring_core** core);
// Ends every object that is left.
void sealring_core_close(sealring_core* core);

// Runs one command; native/commands/value.h has the format. The reply, which may hold an error, is lent to `take`.
typedef void (*sealring_take)(void* context, const uint8_t* reply, size_t length);
void sealring_command(sealring_core* core, const uint8_t* command, size_t length, sealring_take take, void* context);

// Hands each caller of a port that begins to speak TLS to `take`, on the port's thread. It then owns the descriptor.
// After this has returned with a null `take`, the earlier one is not called again.
int sealring_handle_tls(sealring_core* core, uint32_t port, void (*take)(void* context, int descriptor), void* context);

// Gives direct access to an engine that a command has made. `on_finished` is called, from any thread, when
// sealring_take_finished has something new. It must not block.
int sealring_engine_open(sealring_core* core, uint32_t handle, void (*on_finished)(void* context), void* context,
                         sealring_engine** engine);
// Stops the engine, closes its rails and wipes its keys. From then on it touches no array, and calls nothing.
void sealring_engine_close(sealring_engine* engine);
// The engine gives up once another thread has set the flag, which must outlive it.
int sealring_watch_abort_flag(sealring_engine* engine, const int32_t* flag);

// One run of a recipe. The engine reports on it by its ticket.
typedef struct {
  uint32_t recipe, ticket;
  const void* input;
  size_t input_bytes;
  void* output;
  size_t output_bytes;
} sealring_transfer;

// Arithmetic on float32 arrays, such as compression. The order is that of ROUTINES in src/backend/core/binding.ts.
enum {
  SEALRING_COPY,
  SEALRING_ROUND_TO_INT8,
  SEALRING_ORTHONORMALIZE,
  SEALRING_ADD_AND_MULTIPLY,
  SEALRING_MULTIPLY_TRANSPOSED,
  SEALRING_EXPAND,
  SEALRING_SUBTRACT,
};
typedef struct sealring_routine sealring_routine;
typedef struct {
  float* data;
  size_t count;
} sealring_floats;

// `arrays` are those of `routines` in docs/api.md, in order. They must outlive every run.
int sealring_routine_make(int kind, const sealring_floats* arrays, size_t count, size_t rank,
                          sealring_routine** routine);
int sealring_routine_run(const sealring_routine* routine);
void sealring_routine_free(sealring_routine* routine);

// One step of an optimizer. `arrays` are the weights, their gradient, and the state: none for plain descent, one array
// for momentum and two for AdamW. `settings` are the fields of that rule in native/reduce/weight_update.h.
int sealring_update_weights(const sealring_floats* arrays, size_t count, const double* settings, size_t setting_count);

// What a transfer goes through before it begins: a routine, or else a gate, which opens when `*flag` equals `bits`.
typedef struct {
  const sealring_routine* routine;
  const uint32_t* flag;
  uint32_t bits;
} sealring_prerequisite;

// Returns when the transfer has ended.
int sealring_run(sealring_engine* engine, const sealring_transfer* transfer);
// Works on the transfer for at most `patience` seconds. After SEALRING_PENDING, sealring_take_finished reports its end.
int sealring_start(sealring_engine* engine, const sealring_transfer* transfer, double patience,
                   const sealring_prerequisite* prerequisites, size_t count);

// A request to the negotiator of named calls; native/named/request.h explains it.
typedef struct {
  uint32_t kind;
  const char* name;
  uint32_t form, ladder;  // 0 for no ladder.
} sealring_named;
// As sealring_start. The transfer's `recipe` is the ladder that the negotiator was made with.
int sealring_submit(sealring_engine* engine, const sealring_transfer* transfer, double patience,
                    const sealring_named* named);

// A send, a receive or a probe; native/messages/message_call.h explains it.
typedef struct {
  uint32_t kind, type;
  int32_t peer;
  int64_t tag;
  // Null, or room for the source, tag, type and bytes of the matched message. They are there once the call is known to
  // have ended well.
  double* envelope;
} sealring_posting;
// As sealring_start, or with infinite `patience` as sealring_run. The transfer's `recipe` is a mailbox.
int sealring_post(sealring_engine* engine, const sealring_transfer* transfer, double patience,
                  const sealring_posting* posting);

typedef struct {
  uint32_t ticket;
  int status;
  const char* message;
  // For a request to the negotiator: whether the caller must run the decided calls.
  int is_handed_over;
  const char* const* decisions;  // A name and a record for each.
  size_t decision_count;
} sealring_finished;
// Lends each transfer that has ended to `take`. Returns SEALRING_PENDING if others are still under way.
int sealring_take_finished(sealring_engine* engine, void (*take)(void* context, const sealring_finished*),
                           void* context);

// Runs one of MPI's own collectives through the MPI plug-in, unencrypted: the baseline of benchmarks.
int sealring_run_plaintext(sealring_core* core, uint32_t plugin, const sealring_plaintext* call);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
