#include "engine/host_memory.h"

#include <sys/mman.h>
#include <sys/shm.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "failure.h"

namespace sealring {
namespace {

[[noreturn]] void Refuse(const char* doing, int error) {
  throw Failure(Code::kConfig, std::string("could not ") + doing + " shared memory: " + std::strerror(error));
}

bool Failed(void* start) { return reinterpret_cast<intptr_t>(start) == -1; }

}  // namespace

std::shared_ptr<SharedMemory> SharedMemory::Create(const std::string& label, size_t bytes) {
  const int id = shmget(IPC_PRIVATE, bytes + label.size(), 0600);
  if (id < 0 && (errno == ENOSPC || errno == ENOMEM || errno == EINVAL)) return nullptr;
  if (id < 0) Refuse("create", errno);
  void* start = shmat(id, nullptr, 0);
  const int error = errno;
  shmctl(id, IPC_RMID, nullptr);
  if (Failed(start)) Refuse("map", error);
  std::ranges::copy(label, static_cast<char*>(start) + bytes);
  return std::make_shared<SharedMemory>(id, start, bytes);
}

std::shared_ptr<SharedMemory> SharedMemory::Attach(int id, const std::string& label, size_t bytes) {
  shmid_ds status{};
  if (shmctl(id, IPC_STAT, &status) == 0 && status.shm_perm.cuid == geteuid() && (status.shm_perm.mode & 077) == 0 &&
      status.shm_segsz == bytes + label.size()) {
    void* start = shmat(id, nullptr, 0);
    if (Failed(start)) Refuse("map", errno);
    auto memory = std::make_shared<SharedMemory>(id, start, bytes);
    if (std::memcmp(static_cast<char*>(start) + bytes, label.data(), label.size()) == 0) return memory;
  }
  throw Failure(Code::kConfig,
                "this host's shared memory is out of reach; the ranks of one host must run as one user and in one IPC "
                "namespace, as containers with --ipc=host do");
}

SharedMemory::SharedMemory(int id, void* start, size_t bytes) : id_(id), bytes_(static_cast<uint8_t*>(start), bytes) {
  // The label's page too, or a child process would keep the whole segment alive.
  madvise(start, bytes + 1, MADV_DONTFORK);
}

SharedMemory::~SharedMemory() { shmdt(bytes_.data()); }

HostMemory::HostMemory(std::shared_ptr<SharedMemory> memory, size_t offset, size_t bytes, size_t ranks,
                       size_t own_index)
    : memory_(std::move(memory)), own_index_(own_index), known_finished_(ranks) {
  const size_t total = memory_->bytes().size();
  Require(offset % 128 == 0 && offset <= total && bytes <= total - offset && bytes >= CounterBytes(ranks) &&
              own_index < ranks,
          "a lane's shared memory is out of range");
  const auto part = memory_->bytes().subspan(offset, bytes);
  ranks_ = {reinterpret_cast<RankState*>(part.data()), ranks};
  data_ = part.subspan(CounterBytes(ranks), (bytes - CounterBytes(ranks)) / 128 * 128);
}

bool HostMemory::AllAttached() const {
  return std::ranges::all_of(ranks_, [](const RankState& rank) { return rank.attached.load() != 0; });
}

std::optional<size_t> HostMemory::Straggler(uint64_t slices) {
  for (size_t index = 0; index < ranks_.size(); index++) {
    if (known_finished_[index] >= slices) continue;
    NoteFinished(index, ranks_[index].finished.load(std::memory_order_acquire));
    if (known_finished_[index] < slices) return index;
  }
  return std::nullopt;
}

}  // namespace sealring
