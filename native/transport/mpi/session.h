// MPI's life in this process, and the few collectives that the handshake needs.
#pragma once

#define OMPI_SKIP_MPICXX 1
#define MPICH_SKIP_MPICXX 1
#include <mpi.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <utility>
#include <vector>

namespace sealring {

// MPI runs with MPI_THREAD_SERIALIZED, so every call into it holds this.
std::mutex& MpiMutex();
inline std::unique_lock<std::mutex> LockMpi() { return std::unique_lock(MpiMutex()); }

void CheckMpi(int status, const char* doing);

template <class Call>
void CallMpi(const char* doing, Call call) {
  const auto lock = LockMpi();
  CheckMpi(call(), doing);
}

std::string MpiErrorText(int status);
std::string MpiVersion();
void FinalizeMpi();

// The messages of a world's rail. MPI wants each of them received before the communicator is freed, and MPICH would
// hand one that is left over to the next world.
struct MpiTraffic {
  std::vector<uint64_t> sent;  // By peer.
  std::atomic<uint64_t> received = 0, unsent = 0;
  bool closing = false;
};

// One world's private copy of MPI_COMM_WORLD. Making the first one starts MPI.
class MpiWorld {
 public:
  static constexpr int kLargestContribution = 1 << 20;

  // Waits for all ranks. If that takes long, `notice` is printed meanwhile.
  explicit MpiWorld(const std::string& notice = "");
  MpiWorld(const MpiWorld&) = delete;
  ~MpiWorld();

  MPI_Comm comm() const { return comm_; }
  int rank() const { return rank_; }
  int size() const { return size_; }
  const std::shared_ptr<MpiTraffic>& traffic() const { return traffic_; }
  // The lowest rank that MPI places on this host.
  int host_leader() const { return host_leader_; }

  // Every rank's bytes, in clear.
  std::vector<std::vector<uint8_t>> Exchange(std::span<const uint8_t> mine, double timeout);

  // Stops the rail's sending. True once every rank has done so, and all that was sent to or from this one has arrived.
  bool Drain();
  void Free();

 private:
  // Adds up how many messages all ranks have sent to this one.
  struct Count {
    std::vector<uint64_t> sent;
    uint64_t expected = 0;
    MPI_Request request = MPI_REQUEST_NULL;
  };

  void Await(MPI_Request& request, double deadline);

  MPI_Comm comm_ = MPI_COMM_NULL;
  const std::shared_ptr<MpiTraffic> traffic_ = std::make_shared<MpiTraffic>();
  Count* count_ = nullptr;
  int rank_ = 0, size_ = 1, host_leader_ = 0;
};

}  // namespace sealring
