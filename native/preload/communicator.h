// MPI keeps the books on communicators. Each one that spans hosts has a twin in the core, which carries its data.
#pragma once

#include <atomic>
#include <cstdint>
#include <future>
#include <memory>
#include <vector>

#include "api/sealring.h"
#include "preload/real_mpi.h"

namespace sealring::preload {

class Communicator {
 public:
  // `name` is the same on all members, and tells this communicator from others of the same members.
  Communicator(MPI_Comm handle, MPI_Comm with_same_groups, uint64_t name);
  ~Communicator();

  // The twin. The first use waits until it is made.
  sealring_comm* core() {
    sealring_comm* const ready = core_.load(std::memory_order_acquire);
    return ready ? ready : AwaitCore();
  }
  // Begins to make the twin, on a thread of its own so that MPI_Comm_idup need not wait. All members must.
  void BeginCore();
  void SetCore(sealring_comm* core) { core_ = core; }
  // Returns when no thread is making the twin.
  void Settle() const;

  // The twin's number for a rank that a call names. Throws `error_class` if there is no such rank.
  int PeerInCore(int peer, int error_class = MPI_ERR_RANK) const;
  int core_size() const { return static_cast<int>(members.size()); }
  uint64_t NameNextChild();

  // MPI_COMM_NULL once the program has freed it. Pending calls keep this object.
  std::atomic<MPI_Comm> handle;
  // Their ranks in MPI_COMM_WORLD. An intercommunicator has both groups here, in the same order on both sides.
  std::vector<int32_t> members;
  int rank = 0, size = 0;
  // The ranks that calls name, within `members`: the remote group of an intercommunicator, or else all.
  int first_peer = 0, peers = 0;
  bool is_inter = false, is_within_host = true;
  // Whether it has processes from outside MPI_COMM_WORLD, with which we share no key.
  bool has_strangers = false;

 private:
  sealring_comm* AwaitCore();

  const uint64_t name_;
  std::atomic<uint64_t> children_ = 0;
  std::atomic<sealring_comm*> core_ = nullptr;
  std::shared_future<sealring_comm*> making_;
};

using Comm = std::shared_ptr<Communicator>;

// Null if we have not seen it made.
Comm FindComm(MPI_Comm handle);
// Null if MPI itself may carry the call: within one host, or where MPI will only report an error.
Comm CommToSeal(const char* function, MPI_Comm handle);

// These end the job unless all ranks of the communicator, the file or the job share this host.
void RefuseBetweenHosts(const char* function, const char* reason, MPI_Comm handle);
void RefuseFileBetweenHosts(const char* function, const char* reason, MPI_File file);
void RefuseJobBetweenHosts(const char* function, const char* reason);

// MPI_COMM_WORLD, MPI_COMM_SELF and the parent.
void AdoptPredefined();
// These follow a constructor that returned `code`, and return that.
// The constructor was collective over `parent`.
int Adopt(int code, MPI_Comm parent, const MPI_Comm* child);
// `child` is a copy of `parent`, and may not be usable yet.
int AdoptCopy(int code, MPI_Comm parent, const MPI_Comm* child);
// Only the members of `child` made it, under `tag`.
int AdoptByTag(int code, int tag, const MPI_Comm* child);
// `child` joins us to processes that were started on this host.
int AdoptSpawned(int code, const MPI_Comm* child);

int FreeComm(MPI_Comm* handle);
int DisconnectComm(MPI_Comm* handle);
// Returns when no twin is being made, so that the world can be closed.
void SettleCommunicators();

}  // namespace sealring::preload
