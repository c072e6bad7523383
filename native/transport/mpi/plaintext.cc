#include "transport/mpi/plaintext.h"

#include <malloc.h>

#include <climits>
#include <numeric>

#include "failure.h"

namespace sealring {
namespace {

constexpr int kPlaintextTag = 2;

MPI_Datatype MpiType(Type type) {
  const MPI_Datatype types[] = {MPI_INT8_T,   MPI_UINT8_T, MPI_UINT8_T,  MPI_INT16_T, MPI_UINT16_T, MPI_INT32_T,
                                MPI_UINT32_T, MPI_INT64_T, MPI_UINT64_T, MPI_FLOAT,   MPI_DOUBLE};
  Require(static_cast<size_t>(type) < std::size(types), "MPI has no such type");
  return types[static_cast<size_t>(type)];
}

MPI_Op MpiOp(Op op) {
  const MPI_Op ops[] = {MPI_SUM, MPI_MIN, MPI_MAX, MPI_PROD};
  return ops[static_cast<size_t>(op)];
}

std::vector<int> Offsets(std::span<const int> counts, int ranks, int total) {
  Require(std::ssize(counts) == ranks, "there must be one count per rank");
  std::vector<int> offsets;
  int64_t sum = 0;
  for (const int count : counts) {
    Require(count >= 0 && sum + count <= total, "the counts exceed the array");
    offsets.push_back(static_cast<int>(sum));
    sum += count;
  }
  return offsets;
}

int Dispatch(const MpiWorld& world, const PlaintextCall& call) {
  Require(call.input.size() <= INT_MAX && call.output.size() <= INT_MAX, "plaintext MPI takes less than 2 GiB");
  const MPI_Datatype type = MpiType(call.type);
  const MPI_Comm comm = world.comm();
  const int in = static_cast<int>(call.input.size() / SizeOf(call.type));
  const int out = static_cast<int>(call.output.size() / SizeOf(call.type)), ranks = world.size();
  const void* input = call.input.data();
  void* output = call.output.data();
  switch (call.kind) {
    case PlaintextKind::kAllreduce:
      Require(in == out, "the arrays differ in length");
      return MPI_Allreduce(input == output ? MPI_IN_PLACE : input, output, in, type, MpiOp(call.op), comm);
    case PlaintextKind::kAllgather:
      if (call.output_counts.empty()) {
        Require(int64_t{in} * ranks == out, "the output has the wrong length");
        return MPI_Allgather(input, in, type, output, in, type, comm);
      }
      return MPI_Allgatherv(input, in, type, output, call.output_counts.data(),
                            Offsets(call.output_counts, ranks, out).data(), type, comm);
    case PlaintextKind::kBroadcast: return MPI_Bcast(output, out, type, call.peer, comm);
    case PlaintextKind::kReduceScatter:
      Offsets(call.output_counts, ranks, in);
      Require(call.output_counts[world.rank()] == out, "the output has the wrong length");
      return MPI_Reduce_scatter(input, output, call.output_counts.data(), type, MpiOp(call.op), comm);
    case PlaintextKind::kAlltoall:
      if (call.input_counts.empty()) {
        Require(in == out && in % ranks == 0, "the arrays do not divide evenly");
        return MPI_Alltoall(input, in / ranks, type, output, in / ranks, type, comm);
      }
      return MPI_Alltoallv(input, call.input_counts.data(), Offsets(call.input_counts, ranks, in).data(), type, output,
                           call.output_counts.data(), Offsets(call.output_counts, ranks, out).data(), type, comm);
    case PlaintextKind::kSend: return MPI_Send(input, in, type, call.peer, kPlaintextTag, comm);
    case PlaintextKind::kRecv: return MPI_Recv(output, out, type, call.peer, kPlaintextTag, comm, MPI_STATUS_IGNORE);
    default: return MPI_Barrier(comm);
  }
}

}  // namespace

void KeepAllocatorMemory() {
#ifdef M_MMAP_MAX
  mallopt(M_MMAP_MAX, 0);
  mallopt(M_TRIM_THRESHOLD, INT_MAX);
#endif
}

void RunPlaintext(const MpiWorld& world, const PlaintextCall& call) {
  CallMpi("run a plaintext call", [&] { return Dispatch(world, call); });
}

}  // namespace sealring
