#include "preload/collectives.h"

#include <algorithm>

#include "preload/errors.h"

namespace sealring::preload {
namespace {

using Buffers = std::vector<Buffer>;
using Pieces = std::vector<Piece>;

CollectivePointer Make(const Comm& comm, int kind, Buffers sent, Buffers received, size_t count, int root = 0) {
  auto collective = std::make_unique<Collective>(comm, kind, std::move(sent), std::move(received));
  collective->call.count = count;
  collective->call.root = comm->PeerInCore(root, MPI_ERR_ROOT);
  return collective;
}

// For the `v` forms. `parts` is empty where only the root knows them.
CollectivePointer WithCounts(CollectivePointer collective, const Array& array, const Buffers& parts) {
  collective->call.uneven = array.is_uneven;
  if (!array.is_uneven) return collective;
  for (const Buffer& part : parts) collective->counts.push_back(part.bytes());
  return collective;
}

Pieces OneForEachPeer(const Buffers& parts) {
  Pieces pieces;
  for (const Buffer& part : parts) pieces.push_back({static_cast<int>(pieces.size()), part});
  return pieces;
}

Pieces SameForEachPeer(const Comm& comm, const Array& array) {
  return OneForEachPeer(Buffers(comm->peers, array.Whole()));
}

// On an intercommunicator, the other ranks of the root's group give MPI_PROC_NULL and move nothing.
Pieces ForRoot(const Comm& comm, const Array& array, int root) {
  if (root == MPI_PROC_NULL) return {};
  comm->PeerInCore(root, MPI_ERR_ROOT);
  return {{root, array.Whole()}};
}

// Sorts the pieces by rank, and adds up the bytes of each.
Buffers InRankOrder(const Communicator& comm, Pieces pieces, std::vector<uint64_t>& counts) {
  std::stable_sort(pieces.begin(), pieces.end(), [](const Piece& a, const Piece& b) { return a.peer < b.peer; });
  counts.resize(comm.core_size());
  Buffers buffers;
  for (Piece& piece : pieces) {
    if (piece.peer == MPI_PROC_NULL) continue;
    counts[comm.PeerInCore(piece.peer)] += piece.buffer.bytes();
    buffers.push_back(std::move(piece.buffer));
  }
  return buffers;
}

}  // namespace

Collective::Collective(const Comm& comm, int kind, Buffers sent, Buffers received)
    : Operation(comm), input_(std::move(sent)), output_(std::move(received)) {
  call.collective = kind;
  call.type = SEALRING_UINT8;
}

// Ranks may start persistent collectives in different orders, and the core pairs calls by their order. So each gets a
// twin of its own.
void Collective::BecomePersistent() {
  carrier_ = std::make_shared<Communicator>(comm_->handle, comm_->handle, comm_->NameNextChild());
  carrier_->core();
}

const sealring_collective* Collective::Prepare() {
  input_.Load();
  call.input = input_.data();
  call.input_bytes = input_.bytes();
  call.output = output_.data();
  call.output_bytes = output_.bytes();
  call.counts = counts.empty() ? nullptr : counts.data();
  call.receive_counts = receive_counts.empty() ? nullptr : receive_counts.data();
  return &call;
}

int Collective::Submit(sealring_request** request) {
  return request ? sealring_begin(carrier_->core(), Prepare(), request) : sealring_call(carrier_->core(), Prepare());
}

int Collective::SubmitForOneTurn(sealring_request** request) {
  return sealring_call_within(carrier_->core(), Prepare(), kTurnSeconds, request);
}

void Collective::Deliver(int outcome) {
  CheckCore(outcome);
  output_.Store(output_.bytes());
  if (then) then();
}

bool IsRoot(const Communicator& comm, int root) { return root == (comm.is_inter ? MPI_ROOT : comm.rank); }

CollectivePointer Exchange(const Comm& comm, Pieces sent, Pieces received) {
  std::vector<uint64_t> counts, receive_counts;
  auto collective = std::make_unique<Collective>(comm, SEALRING_ALLTOALL, InRankOrder(*comm, std::move(sent), counts),
                                                 InRankOrder(*comm, std::move(received), receive_counts));
  collective->call.uneven = true;
  collective->counts = std::move(counts);
  collective->receive_counts = std::move(receive_counts);
  return collective;
}

CollectivePointer Barrier(const Call& call) {
  return std::make_unique<Collective>(call.comm, SEALRING_BARRIER, Buffers{}, Buffers{});
}

CollectivePointer Broadcast(const Call& call, const Array& data, int root) {
  const Comm& comm = call.comm;
  const bool is_root = IsRoot(*comm, root);
  if (comm->is_inter) {
    return is_root ? Exchange(comm, SameForEachPeer(comm, data), {}) : Exchange(comm, {}, ForRoot(comm, data, root));
  }
  const Buffer buffer = data.Whole();
  if (is_root) return Make(comm, SEALRING_BROADCAST, {buffer}, {}, buffer.bytes(), root);
  return Make(comm, SEALRING_BROADCAST, {}, {buffer}, buffer.bytes(), root);
}

CollectivePointer Gather(const Call& call, const Array& sent, const Array& received, int root) {
  const Comm& comm = call.comm;
  const bool is_root = IsRoot(*comm, root);
  const Buffers parts = is_root ? received.Parts(comm->peers) : Buffers{};
  if (comm->is_inter) return Exchange(comm, is_root ? Pieces{} : ForRoot(comm, sent, root), OneForEachPeer(parts));
  const Buffer own = is_root && sent.is_in_place() ? parts[root] : sent.Whole();
  return WithCounts(Make(comm, SEALRING_GATHER, {own}, parts, own.bytes(), root), received, parts);
}

CollectivePointer Scatter(const Call& call, const Array& sent, const Array& received, int root) {
  const Comm& comm = call.comm;
  const bool is_root = IsRoot(*comm, root);
  const Buffers parts = is_root ? sent.Parts(comm->peers) : Buffers{};
  if (comm->is_inter) return Exchange(comm, OneForEachPeer(parts), is_root ? Pieces{} : ForRoot(comm, received, root));
  // In place the root's part stays where it is, which may be memory that cannot be written.
  const Buffer own = is_root && received.is_in_place() ? Buffer::Scratch(parts[root].bytes(), Datatype::Of(MPI_BYTE))
                                                       : received.Whole();
  return WithCounts(Make(comm, SEALRING_SCATTER, parts, {own}, own.bytes(), root), sent, parts);
}

CollectivePointer Allgather(const Call& call, const Array& sent, const Array& received) {
  const Comm& comm = call.comm;
  const Buffers parts = received.Parts(comm->peers);
  if (comm->is_inter) return Exchange(comm, SameForEachPeer(comm, sent), OneForEachPeer(parts));
  const Buffer own = sent.is_in_place() ? parts[comm->rank] : sent.Whole();
  return WithCounts(Make(comm, SEALRING_ALLGATHER, {own}, parts, own.bytes()), received, parts);
}

CollectivePointer Alltoall(const Call& call, const Array& sent, const Array& received) {
  const Comm& comm = call.comm;
  const Buffers incoming = received.Parts(comm->peers);
  const Buffers outgoing = sent.is_in_place() ? incoming : sent.Parts(comm->peers);
  if (comm->is_inter || received.is_uneven) return Exchange(comm, OneForEachPeer(outgoing), OneForEachPeer(incoming));
  return Make(comm, SEALRING_ALLTOALL, outgoing, incoming, outgoing[0].bytes());
}

}  // namespace sealring::preload
