// The collectives that only move data. Each is one call of the core, on bytes.
#pragma once

#include <functional>

#include "preload/buffer.h"
#include "preload/operation.h"

namespace sealring::preload {

class Collective : public Operation {
 public:
  Collective(const Comm& comm, int kind, std::vector<Buffer> sent, std::vector<Buffer> received);

  void BecomePersistent() override;

  // The arrays are filled in when it starts.
  sealring_collective call{};
  std::vector<uint64_t> counts, receive_counts;
  // Runs when the data has arrived.
  std::function<void()> then;

 private:
  // Packs the input, and completes `call`.
  const sealring_collective* Prepare();
  int Submit(sealring_request** request) override;
  int SubmitForOneTurn(sealring_request** request) override;
  void Deliver(int outcome) override;

  const Staging input_, output_;
  // Whose twin carries it.
  Comm carrier_ = comm_;
};

using CollectivePointer = std::unique_ptr<Collective>;

// Whether this rank is the one that `root` names.
bool IsRoot(const Communicator& comm, int root);

CollectivePointer Barrier(const Call& call);
CollectivePointer Broadcast(const Call& call, const Array& data, int root);
CollectivePointer Gather(const Call& call, const Array& sent, const Array& received, int root);
CollectivePointer Scatter(const Call& call, const Array& sent, const Array& received, int root);
CollectivePointer Allgather(const Call& call, const Array& sent, const Array& received);
CollectivePointer Alltoall(const Call& call, const Array& sent, const Array& received);

// A buffer with the rank that it goes to or comes from. Those of one rank pair up in order.
struct Piece {
  int peer;
  Buffer buffer;
};
// Any pattern, as an alltoall in which most parts are empty. It serves neighbourhoods and intercommunicators.
CollectivePointer Exchange(const Comm& comm, std::vector<Piece> sent, std::vector<Piece> received);

}  // namespace sealring::preload
