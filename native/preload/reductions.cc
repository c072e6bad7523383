#include "preload/reductions.h"

#include "preload/errors.h"
#include "preload/job.h"
#include "preload/ops.h"

namespace sealring::preload {
namespace {

// Below this many elements, MPI's own allreduce is as fast within a host.
constexpr MPI_Count kShortestCountWithinHost = 1024;
// A blocking call whose operands take more than this, over all ranks, gives each rank only a share of them to reduce.
constexpr size_t kMostGatheredBytes = 256 << 10;

enum class Kind { kAllreduce, kReduce, kScan, kExclusiveScan };

Buffer OperandOf(const void* input, const Array& result, MPI_Count count) {
  return Array(input == MPI_IN_PLACE ? result.address : input, count, result.type).Whole();
}

CollectivePointer InCore(const Comm& comm, int kind, CoreArithmetic arithmetic, const Buffer& operand,
                         std::vector<Buffer> result, MPI_Count count) {
  auto collective = std::make_unique<Collective>(comm, kind, std::vector{operand}, std::move(result));
  collective->call.type = arithmetic.type;
  collective->call.op = arithmetic.op;
  collective->call.count = count * arithmetic.width;
  return collective;
}

// An intercommunicator reduces each group's operands for the other, which the core's reductions cannot.
std::optional<CoreArithmetic> ArithmeticFor(const Comm& comm, const Buffer& operand, MPI_Op op) {
  return comm->is_inter ? std::nullopt : ArithmeticOfCore(*operand.type, op);
}

// Has `collective`, which fills `operands` with parts of `count` elements, go on to reduce the first `parts` of them.
// `result` gets the elements from `first` on.
CollectivePointer ThenReduce(CollectivePointer collective, std::shared_ptr<const Op> op, const Buffer& operands,
                             MPI_Count count, int parts, const Buffer& result, MPI_Count first = 0) {
  collective->then = [=] {
    op->Accumulate(operands, count, parts);
    operands.Part((parts - 1) * count + first, result.count).CopyTo(result);
  };
  return collective;
}

// One step, so that it can go on while the program computes: whoever needs a result gathers all operands.
CollectivePointer ByGathering(const Call& call, Kind kind, const void* input, const Array& result, MPI_Op handle,
                              int root) {
  const Communicator& comm = *call.comm;
  const Array operand(input == MPI_IN_PLACE ? result.address : input, result.count, result.type);
  if (kind == Kind::kReduce && root == MPI_PROC_NULL) return Gather(call, operand, result, root);
  if (result.count < 0) throw Error{MPI_ERR_COUNT, "a count is negative"};
  const auto type = Datatype::Of(result.type);
  const auto op = Op::For(handle, *type);
  if (kind == Kind::kReduce && !IsRoot(comm, root)) return Gather(call, operand, result, root);

  const Buffer operands = Buffer::Scratch(comm.peers * result.count, type);
  const Array gathered = operands.Part(0, result.count);
  auto collective = kind == Kind::kReduce ? Gather(call, operand, gathered, root) : Allgather(call, operand, gathered);
  const int parts = kind == Kind::kScan ? comm.rank + 1 : kind == Kind::kExclusiveScan ? comm.rank : comm.peers;
  // The first rank of an exclusive scan gets no result.
  const Buffer target = parts > 0 ? result.Whole() : operands.Part(0, 0);
  return ThenReduce(std::move(collective), op, operands, result.count, std::max(parts, 1), target);
}

// Two steps, with memory and traffic that do not grow with the ranks. The first has run when this returns.
CollectivePointer ByShares(const Call& call, Kind kind, const void* input, const Array& result, MPI_Op handle,
                           int root) {
  const int size = call.comm->size, rank = call.comm->rank;
  const Buffer operand = OperandOf(input, result, result.count);
  const auto op = Op::For(handle, *operand.type);
  std::vector<MPI_Count> counts(size), offsets(size);
  for (int peer = 0; peer < size; peer++) {
    offsets[peer] = result.count * peer / size;
    counts[peer] = result.count * (peer + 1) / size - offsets[peer];
  }
  const MPI_Count share = counts[rank];
  const Buffer operands = Buffer::Scratch(size * share, operand.type);
  std::vector<MPI_Count> own_counts(size, share), own_offsets(size);
  for (int peer = 0; peer < size; peer++) own_offsets[peer] = peer * share;
  const Array own_shares(operands.address, own_counts.data(), own_offsets.data(), result.type);
  Alltoall(call, {operand.address, counts.data(), offsets.data(), result.type}, own_shares)->Run(MPI_STATUS_IGNORE);
  op->Accumulate(operands, share, size);

  if (kind == Kind::kExclusiveScan) {
    // Each rank gets what a scan gives the rank before it.
    for (MPI_Count& offset : own_offsets) offset -= share;
    own_counts[0] = 0;
    if (rank == 0) counts.assign(size, 0);
  }
  const Array total = operands.Part((size - 1) * share, share);
  const Array shares(result.address, counts.data(), offsets.data(), result.type);
  auto collective = kind == Kind::kAllreduce ? Allgather(call, total, shares)
                    : kind == Kind::kReduce  ? Gather(call, total, shares, root)
                                             : Alltoall(call, own_shares, shares);
  // It only keeps the memory.
  collective->then = [operands] {};
  return collective;
}

CollectivePointer InMpi(const Call& call, Kind kind, const void* input, const Array& result, MPI_Op op, int root = 0) {
  const Communicator& comm = *call.comm;
  if (comm.is_inter && (kind == Kind::kScan || kind == Kind::kExclusiveScan)) {
    throw Error{MPI_ERR_COMM, "an intercommunicator has no scans"};
  }
  const bool by_shares = call.is_blocking && !comm.is_inter &&
                         OperandOf(input, result, result.count).bytes() * comm.size > kMostGatheredBytes;
  return (by_shares ? ByShares : ByGathering)(call, kind, input, result, op, root);
}

}  // namespace

CollectivePointer Allreduce(const Call& call, const void* input, const Array& result, MPI_Op op) {
  const Buffer operand = OperandOf(input, result, result.count);
  const auto arithmetic = ArithmeticFor(call.comm, operand, op);
  if (!arithmetic) return InMpi(call, Kind::kAllreduce, input, result, op);
  return InCore(call.comm, SEALRING_ALLREDUCE, *arithmetic, operand, {result.Whole()}, result.count);
}

CollectivePointer Reduce(const Call& call, const void* input, const Array& result, MPI_Op op, int root) {
  const Comm& comm = call.comm;
  if (comm->is_inter) return InMpi(call, Kind::kReduce, input, result, op, root);
  comm->PeerInCore(root, MPI_ERR_ROOT);
  const Buffer operand = OperandOf(input, result, result.count);
  const auto arithmetic = ArithmeticFor(comm, operand, op);
  if (!arithmetic) return InMpi(call, Kind::kReduce, input, result, op, root);
  auto collective = InCore(comm, SEALRING_REDUCE, *arithmetic, operand,
                           IsRoot(*comm, root) ? std::vector{result.Whole()} : std::vector<Buffer>{}, result.count);
  collective->call.root = root;
  return collective;
}

CollectivePointer ReduceScatter(const Call& call, const void* input, const Array& result, MPI_Op handle) {
  const Comm& comm = call.comm;
  std::vector<MPI_Count> counts, offsets;
  MPI_Count total = 0;
  for (int rank = 0; rank < comm->size; rank++) {
    offsets.push_back(total);
    total += counts.emplace_back(result.CountOf(rank));
    if (counts.back() < 0) throw Error{MPI_ERR_COUNT, "a count is negative"};
  }
  const Buffer operand = OperandOf(input, result, total);
  const Buffer own = Array(result.address, counts[comm->rank], result.type).Whole();

  if (const auto arithmetic = ArithmeticFor(comm, operand, handle)) {
    auto collective = InCore(comm, SEALRING_REDUCE_SCATTER, *arithmetic, operand, {own}, own.count);
    collective->call.uneven = result.is_uneven;
    if (!result.is_uneven) return collective;
    for (const MPI_Count count : counts) collective->counts.push_back(count * arithmetic->width);
    return collective;
  }

  const auto op = Op::For(handle, *operand.type);
  // A rank of an intercommunicator does not know how the other group shares out the result, so it sends all.
  const MPI_Count count = comm->is_inter ? total : own.count;
  const Buffer operands = Buffer::Scratch(comm->peers * count, operand.type);
  if (comm->is_inter) {
    auto collective = Allgather(call, operand, operands.Part(0, count));
    return ThenReduce(std::move(collective), op, operands, count, comm->peers, own, offsets[comm->rank]);
  }
  std::vector<Piece> sent, received;
  for (int peer = 0; peer < comm->size; peer++) {
    sent.push_back({peer, operand.Part(offsets[peer], counts[peer])});
    received.push_back({peer, operands.Part(peer * count, count)});
  }
  return ThenReduce(Exchange(comm, std::move(sent), std::move(received)), op, operands, count, comm->size, own);
}

CollectivePointer Scan(const Call& call, const void* input, const Array& result, MPI_Op op) {
  return InMpi(call, Kind::kScan, input, result, op);
}

CollectivePointer ExclusiveScan(const Call& call, const void* input, const Array& result, MPI_Op op) {
  return InMpi(call, Kind::kExclusiveScan, input, result, op);
}

Comm CommForAllreduce(const char* function, MPI_Comm handle, MPI_Count count, MPI_Datatype type, MPI_Op op) {
  if (Comm comm = CommToSeal(function, handle)) return comm;
  if (count < kShortestCountWithinHost || !job.world) return nullptr;
  const Comm comm = FindComm(handle);
  if (!comm || comm->size == 1 || comm->is_inter || comm->has_strangers) return nullptr;
  return ArithmeticOfCore(*Datatype::Of(type), op) ? comm : nullptr;
}

}  // namespace sealring::preload
