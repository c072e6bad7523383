#include "preload/communicator.h"

#include <algorithm>
#include <numeric>
#include <string>

#include "preload/errors.h"
#include "preload/job.h"
#include "preload/registry.h"

namespace sealring::preload {
namespace {

using Communicators = Registry<MPI_Comm, Communicator>;

// Most calls name MPI_COMM_WORLD, which is found without a lock.
Comm& world = *new Comm;

// A 64-bit mix, from SplitMix64.
uint64_t Mix(uint64_t name, uint64_t more) {
  uint64_t bits = name * 0x9e3779b97f4a7c15 + more + 1;
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return bits ^ bits >> 31;
}

// The ranks in MPI_COMM_WORLD of the group that `get_group` gives; MPI_UNDEFINED for a stranger.
template <typename Handle>
std::vector<int32_t> WorldRanks(int (*get_group)(Handle, MPI_Group*), Handle handle) {
  MPI_Group group, everyone;
  CheckMpi(get_group(handle, &group));
  PMPI_Comm_group(MPI_COMM_WORLD, &everyone);
  int size = 0;
  PMPI_Group_size(group, &size);
  std::vector<int32_t> own(size), ranks(size);
  std::iota(own.begin(), own.end(), 0);
  PMPI_Group_translate_ranks(group, size, own.data(), everyone, ranks.data());
  PMPI_Group_free(&group);
  PMPI_Group_free(&everyone);
  return ranks;
}

// The core's word counts, since it has seen the ranks of a host in that host's shared memory.
bool AreOnThisHost(const std::vector<int32_t>& ranks) {
  const int32_t here = sealring_host_of(job.world, sealring_rank(job.world));
  return std::all_of(ranks.begin(), ranks.end(),
                     [&](int32_t rank) { return rank != MPI_UNDEFINED && sealring_host_of(job.world, rank) == here; });
}

// False before MPI_Init and after MPI_Finalize, where MPI reports the error.
bool HasStarted(const char* function) {
  if (!job.world && IsMpiRunning()) Refuse(function, "MPI was started without MPI_Init, so there is no key");
  return job.world;
}

// A communicator that we have not seen made has no twin.
Comm FindOrDescribe(MPI_Comm handle) {
  if (Comm known = FindComm(handle)) return known;
  const auto unknown = std::make_shared<Communicator>(handle, handle, 0);
  unknown->has_strangers = true;
  return unknown;
}

void Register(const Comm& comm) {
  if (!comm->is_within_host && !comm->has_strangers) comm->BeginCore();
  Communicators::Get().Put(comm->handle, comm);
}

int AdoptChild(int code, MPI_Comm parent_handle, const MPI_Comm* child, bool is_copy) {
  if (code != MPI_SUCCESS || !job.world) return code;
  job.mpi_needs_progress = true;
  const Comm parent = FindOrDescribe(parent_handle);
  const uint64_t name = parent->NameNextChild();
  if (*child == MPI_COMM_NULL) return code;
  const auto comm = std::make_shared<Communicator>(*child, is_copy ? parent_handle : *child, name);
  comm->is_within_host |= parent->is_within_host;
  comm->has_strangers |= parent->has_strangers;
  Register(comm);
  return code;
}

int Free(MPI_Comm* handle, int (*free_in_mpi)(MPI_Comm*)) {
  const MPI_Comm freed = handle ? *handle : MPI_COMM_NULL;
  const Comm comm = FindComm(freed);
  // MPI goes first, because it runs the delete callbacks of attributes, which may still use the communicator.
  const int code = free_in_mpi(handle);
  if (code != MPI_SUCCESS || !comm) return code;
  comm->handle = MPI_COMM_NULL;
  Communicators::Get().Take(freed, comm.get());
  return code;
}

}  // namespace

Communicator::Communicator(MPI_Comm handle, MPI_Comm with_same_groups, uint64_t name)
    : handle(handle), members(WorldRanks(PMPI_Comm_group, with_same_groups)), name_(name) {
  int inter = 0;
  PMPI_Comm_test_inter(with_same_groups, &inter);
  PMPI_Comm_rank(with_same_groups, &rank);
  peers = size = core_size();
  is_inter = inter;
  if (is_inter) {
    const std::vector<int32_t> remote = WorldRanks(PMPI_Comm_remote_group, with_same_groups);
    peers = static_cast<int>(remote.size());
    first_peer = remote[0] < members[0] ? 0 : size;
    members.insert(members.begin() + first_peer, remote.begin(), remote.end());
  }
  has_strangers = std::count(members.begin(), members.end(), MPI_UNDEFINED) > 0;
  is_within_host = AreOnThisHost(members);
}

Communicator::~Communicator() {
  if (!making_.valid() || !job.world) return;
  try {
    sealring_close(core());
  } catch (const Error&) {
    // It was never made, and each call that needed it has said so.
  }
}

void Communicator::BeginCore() {
  making_ = std::async(std::launch::async, [this] {
    sealring_comm* child = nullptr;
    CheckCore(sealring_group(job.world, members.data(), core_size(), std::to_string(name_).c_str(), &child));
    return child;
  });
}

sealring_comm* Communicator::AwaitCore() {
  // A twin that is not begun yet is asked for by a collective call, and so by all members.
  if (!making_.valid()) BeginCore();
  // Another member may still be in MPI's constructor, waiting for a message that our MPI has yet to send.
  while (making_.wait_for(std::chrono::microseconds(200)) != std::future_status::ready) ProgressMpi();
  return core_ = making_.get();
}

void Communicator::Settle() const {
  if (making_.valid()) making_.wait();
}

int Communicator::PeerInCore(int peer, int error_class) const {
  if (peer >= 0 && peer < peers) return first_peer + peer;
  throw Error{error_class, "there is no rank " + std::to_string(peer) + " among " + std::to_string(peers)};
}

uint64_t Communicator::NameNextChild() { return Mix(name_, children_++); }

Comm FindComm(MPI_Comm handle) { return handle == MPI_COMM_WORLD ? world : Communicators::Get().Find(handle); }

Comm CommToSeal(const char* function, MPI_Comm handle) {
  if (!HasStarted(function) || handle == MPI_COMM_NULL) return nullptr;
  if (handle != MPI_COMM_WORLD || !world->is_within_host) {
    Comm comm = FindOrDescribe(handle);
    if (!comm->is_within_host && comm->has_strangers) Refuse(function, "its communicator has no key");
    if (!comm->is_within_host) return comm;
  }
  job.mpi_needs_progress.store(true, std::memory_order_relaxed);
  return nullptr;
}

void RefuseBetweenHosts(const char* function, const char* reason, MPI_Comm handle) {
  if (!HasStarted(function) || handle == MPI_COMM_NULL) return;
  if (!FindOrDescribe(handle)->is_within_host) Refuse(function, reason);
  job.mpi_needs_progress = true;
}

void RefuseFileBetweenHosts(const char* function, const char* reason, MPI_File file) {
  if (!HasStarted(function) || file == MPI_FILE_NULL) return;
  if (!AreOnThisHost(WorldRanks(PMPI_File_get_group, file))) Refuse(function, reason);
}

void RefuseJobBetweenHosts(const char* function, const char* reason) {
  if (!job.world || !world->is_within_host) Refuse(function, reason);
  job.mpi_needs_progress = true;
}

void AdoptPredefined() {
  world = std::make_shared<Communicator>(MPI_COMM_WORLD, MPI_COMM_WORLD, 0);
  world->SetCore(job.world);
  Register(std::make_shared<Communicator>(MPI_COMM_SELF, MPI_COMM_SELF, 1));
  // A sealed parent starts its children on its own host.
  MPI_Comm parent = MPI_COMM_NULL;
  PMPI_Comm_get_parent(&parent);
  if (world->is_within_host) AdoptSpawned(MPI_SUCCESS, &parent);
}

int Adopt(int code, MPI_Comm parent, const MPI_Comm* child) { return AdoptChild(code, parent, child, false); }

int AdoptCopy(int code, MPI_Comm parent, const MPI_Comm* child) { return AdoptChild(code, parent, child, true); }

int AdoptByTag(int code, int tag, const MPI_Comm* child) {
  if (code != MPI_SUCCESS || !job.world || *child == MPI_COMM_NULL) return code;
  job.mpi_needs_progress = true;
  // The members share no count of their parent's children, so they count what they have made together.
  const Communicator unnamed(*child, *child, 0);
  const uint64_t together = std::accumulate(unnamed.members.begin(), unnamed.members.end(), Mix(2, tag), Mix);
  const auto made = Registry<uint64_t, std::atomic<uint64_t>>::Get().FindOrMake(
      together, [] { return std::make_shared<std::atomic<uint64_t>>(0); });
  Register(std::make_shared<Communicator>(*child, *child, Mix(together, (*made)++)));
  return code;
}

int AdoptSpawned(int code, const MPI_Comm* child) {
  if (code != MPI_SUCCESS || *child == MPI_COMM_NULL) return code;
  const auto comm = std::make_shared<Communicator>(*child, *child, 0);
  comm->is_within_host = true;
  Register(comm);
  return code;
}

int FreeComm(MPI_Comm* handle) { return Free(handle, REAL(MPI_Comm_free)); }

int DisconnectComm(MPI_Comm* handle) { return Free(handle, REAL(MPI_Comm_disconnect)); }

void SettleCommunicators() {
  for (const Comm& comm : Communicators::Get().All()) comm->Settle();
}

}  // namespace sealring::preload
