// MPI's life in this process, and the few collectives that the handshake needs.
#pragma once

#define OMPI_SKIP_MPICXX 1
#define MPICH_SKIP_MPICXX 1
#include <mpi.h>

#include <cstdint>
#include <mutex>
#include <span>
#include <string>
#include <vector>

namespace sealring {

// MPI runs with MPI_THREAD_SERIALIZED, so every call into it holds this.
std::unique_lock<std::mutex> LockMpi();

void CheckMpi(int status, const char* doing);

template <class Call>
void CallMpi(const char* doing, Call call) {
  const auto lock = LockMpi();
  CheckMpi(call(), doing);
}

std::string MpiErrorText(int status);
std::string MpiVersion();
void FinalizeMpi();

// One world's private copy of MPI_COMM_WORLD. Making the first one starts MPI.
class MpiWorld {
 public:
  static constexpr int kLargestContribution = 1 << 20;

  MpiWorld();

  MPI_Comm comm() const { return comm_; }
  int rank() const { return rank_; }
  int size() const { return size_; }
  // The lowest rank that MPI places on this host.
  int host_leader() const { return host_leader_; }

  // Every rank's bytes, in clear.
  std::vector<std::vector<uint8_t>> Exchange(std::span<const uint8_t> mine, double timeout);

  void StartBarrier();
  bool BarrierIsDone();
  void Free();

 private:
  void Await(MPI_Request& request, double deadline);

  MPI_Comm comm_ = MPI_COMM_NULL;
  MPI_Request barrier_ = MPI_REQUEST_NULL;
  int rank_ = 0, size_ = 1, host_leader_ = 0;
};

}  // namespace sealring
