#include "transport/mpi/mpi_rail.h"

#include "transport/mpi/session.h"

namespace sealring {
namespace {

constexpr int kTag = 1;
constexpr size_t kPostedReceives = 4;

class MpiRail final : public Rail {
 public:
  MpiRail(const MpiWorld& world, BufferPool& pool, RailListener& listener)
      : Rail("mpi", pool, listener), comm_(world.comm()), unsent_(world.size()) {
    for (size_t index = 0; index < kPostedReceives; index++) {
      requests_.push_back(MPI_REQUEST_NULL);
      transfers_.push_back({-1, {pool.Take(pool.largest_message()), {}, {}}});
      Post(index);
    }
  }

  ~MpiRail() override {
    const auto lock = LockMpi();
    for (size_t index = 0; index < requests_.size(); index++) {
      if (requests_[index] == MPI_REQUEST_NULL) continue;
      if (index < kPostedReceives) MPI_Cancel(&requests_[index]);
      int done = 0;
      MPI_Test(&requests_[index], &done, MPI_STATUS_IGNORE);
      if (done) continue;
      // Waiting on a dead peer would never end. MPI may still touch the buffer, so it must stay mapped.
      MPI_Request_free(&requests_[index]);
      pool_.Abandon();
    }
  }

  void Send(int peer, Message message) override {
    MPI_Request request;
    const int bytes = static_cast<int>(message.bytes.size());
    CallMpi("send", [&] { return MPI_Isend(message.bytes.data(), bytes, MPI_BYTE, peer, kTag, comm_, &request); });
    requests_.push_back(request);
    transfers_.push_back({peer, std::move(message)});
    unsent_[peer]++;
  }

  bool Poll() override {
    int count = 0;
    done_.resize(requests_.size());
    statuses_.resize(requests_.size());
    auto lock = LockMpi();
    const int outcome =
        MPI_Testsome(static_cast<int>(requests_.size()), requests_.data(), &count, done_.data(), statuses_.data());
    if (outcome != MPI_ERR_IN_STATUS) CheckMpi(outcome, "move frames");
    lock.unlock();
    if (count <= 0) return false;

    for (int i = 0; i < count; i++) {
      const int error = outcome == MPI_SUCCESS ? MPI_SUCCESS : statuses_[i].MPI_ERROR;
      const auto index = static_cast<size_t>(done_[i]);
      if (index < kPostedReceives) {
        Receive(index, statuses_[i], error);
      } else if (error != MPI_SUCCESS) {
        listener_.OnPeerLost(*this, transfers_[index].peer, "MPI could not send to it");
      }
    }
    DropFinishedSends();
    return true;
  }

  bool IsBackedUp(int peer) const override { return unsent_[peer] > 0; }

 private:
  struct Transfer {
    int peer;
    Message message;
  };

  void Post(size_t index) {
    const int capacity = static_cast<int>(pool_.largest_message());
    uint8_t* buffer = transfers_[index].message.buffer.data();
    CallMpi("receive",
            [&] { return MPI_Irecv(buffer, capacity, MPI_BYTE, MPI_ANY_SOURCE, kTag, comm_, &requests_[index]); });
  }

  void Receive(size_t index, const MPI_Status& status, int error) {
    int bytes = 0;
    CallMpi("receive", [&] { return MPI_Get_count(&status, MPI_BYTE, &bytes); });
    if (error != MPI_SUCCESS || bytes <= 0 || static_cast<size_t>(bytes) > pool_.largest_message()) {
      Post(index);
      return listener_.OnGarbage(*this, status.MPI_SOURCE);
    }
    Message message = Collect(transfers_[index].message.buffer, bytes);
    Post(index);
    listener_.OnMessage(*this, status.MPI_SOURCE, std::move(message));
  }

  void DropFinishedSends() {
    for (size_t index = requests_.size(); index-- > kPostedReceives;) {
      if (requests_[index] != MPI_REQUEST_NULL) continue;
      unsent_[transfers_[index].peer]--;
      std::swap(requests_[index], requests_.back());
      std::swap(transfers_[index], transfers_.back());
      requests_.pop_back();
      transfers_.pop_back();
    }
  }

  const MPI_Comm comm_;
  std::vector<MPI_Request> requests_;  // The posted receives, then the sends.
  std::vector<Transfer> transfers_;
  std::vector<int> unsent_, done_;
  std::vector<MPI_Status> statuses_;
};

}  // namespace

std::unique_ptr<Rail> MakeMpiRail(const MpiWorld& world, BufferPool& pool, RailListener& listener) {
  return std::make_unique<MpiRail>(world, pool, listener);
}

}  // namespace sealring
