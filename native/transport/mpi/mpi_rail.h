// Frames over MPI's point-to-point messages. It reaches every rank, by whichever adapter MPI likes.
#pragma once

#include "transport/mpi/session.h"
#include "transport/plugin_side.h"

namespace sealring {

class MpiRail final : public PluggedRail {
 public:
  explicit MpiRail(const MpiWorld& world) : comm_(world.comm()), traffic_(world.traffic()), unsent_(world.size()) {}
  ~MpiRail() override;

 private:
  static constexpr size_t kPostedReceives = 4;

  struct Pending {
    int peer;
    Loan* loan;
  };

  void Start() override;
  void Send(int peer, Loan* loan) override;
  bool Poll() override;
  bool IsBackedUp(int peer) override { return unsent_[peer] > 0; }

  void Post(size_t index);
  void Receive(size_t index, const MPI_Status& status, int error);
  void DropFinishedSends();

  const MPI_Comm comm_;
  const std::shared_ptr<MpiTraffic> traffic_;
  std::vector<MPI_Request> requests_;  // The posted receives, then the sends.
  std::vector<Pending> pending_;
  std::vector<int> unsent_, done_;
  std::vector<MPI_Status> statuses_;
};

}  // namespace sealring
