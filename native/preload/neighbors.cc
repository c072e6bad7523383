#include "preload/neighbors.h"

#include "preload/errors.h"

namespace sealring::preload {
namespace {

struct Neighbors {
  std::vector<int> sources, destinations;
  bool is_cartesian = false;
};

Neighbors NeighborsOf(const Communicator& comm) {
  const MPI_Comm handle = comm.handle;
  int topology = MPI_UNDEFINED, in = 0, out = 0;
  PMPI_Topo_test(handle, &topology);
  if (topology == MPI_CART) {
    int dimensions = 0;
    PMPI_Cartdim_get(handle, &dimensions);
    std::vector<int> ranks(2 * dimensions);
    for (int axis = 0; axis < dimensions; axis++)
      PMPI_Cart_shift(handle, axis, 1, &ranks[2 * axis], &ranks[2 * axis + 1]);
    return {ranks, ranks, true};
  }
  if (topology == MPI_GRAPH) {
    PMPI_Graph_neighbors_count(handle, comm.rank, &in);
    std::vector<int> ranks(in);
    if (in > 0) PMPI_Graph_neighbors(handle, comm.rank, in, ranks.data());
    return {ranks, ranks};
  }
  if (topology != MPI_DIST_GRAPH) throw Error{MPI_ERR_TOPOLOGY, "the communicator has no topology"};
  int is_weighted = 0;
  PMPI_Dist_graph_neighbors_count(handle, &in, &out, &is_weighted);
  // The spare element keeps the pointers from being null.
  std::vector<int> sources(in + 1), destinations(out + 1), weights(in + out + 1);
  PMPI_Dist_graph_neighbors(handle, in, sources.data(), weights.data(), out, destinations.data(), &weights[in]);
  sources.pop_back();
  destinations.pop_back();
  return {sources, destinations};
}

CollectivePointer ExchangeWith(const Comm& comm, const Neighbors& neighbors, const std::vector<Buffer>& outgoing,
                               const Array& received) {
  const std::vector<Buffer> incoming = received.Parts(neighbors.sources.size());
  std::vector<Piece> sent, expected;
  for (size_t at = 0; at < outgoing.size(); at++) sent.push_back({neighbors.destinations[at], outgoing[at]});
  for (size_t at = 0; at < incoming.size(); at++) {
    // What a rank sends to its left arrives from the right. That matters in a ring so short that both are one rank.
    const size_t side = neighbors.is_cartesian ? at ^ 1 : at;
    expected.push_back({neighbors.sources[side], incoming[side]});
  }
  return Exchange(comm, std::move(sent), std::move(expected));
}

}  // namespace

CollectivePointer NeighborAllgather(const Call& call, const Array& sent, const Array& received) {
  const Neighbors neighbors = NeighborsOf(*call.comm);
  return ExchangeWith(call.comm, neighbors, std::vector(neighbors.destinations.size(), sent.Whole()), received);
}

CollectivePointer NeighborAlltoall(const Call& call, const Array& sent, const Array& received) {
  const Neighbors neighbors = NeighborsOf(*call.comm);
  return ExchangeWith(call.comm, neighbors, sent.Parts(neighbors.destinations.size()), received);
}

}  // namespace sealring::preload
