// MPI's own collectives, unencrypted: the baseline for benchmarks, and nothing else.
#pragma once

#include "reduce/types.h"
#include "transport/mpi/session.h"

namespace sealring {

// The order is that of PLAINTEXT_CALLS in src/backend/plaintext-mpi.ts.
enum class PlaintextKind { kAllreduce, kAllgather, kBroadcast, kReduceScatter, kAlltoall, kSend, kRecv, kBarrier };

struct PlaintextCall {
  PlaintextKind kind;
  std::span<const uint8_t> input;
  std::span<uint8_t> output;
  Type type;
  Op op;
  int peer;
  // Elements per rank, where they are not all equal.
  std::span<const int> input_counts, output_counts;
};

// Stops malloc from mapping and unmapping MPI's temporary buffers, whose page faults would slow the baseline unfairly.
void KeepAllocatorMemory();
void RunPlaintext(const MpiWorld& world, const PlaintextCall& call);

}  // namespace sealring
