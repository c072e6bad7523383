#include "engine/host_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "failure.h"

namespace sealring {
namespace {

[[noreturn]] void Refuse(const char* doing, int error) {
  throw Failure(Code::kConfig,
                std::string("could not ") + doing + " shared memory in /dev/shm: " + std::strerror(error));
}

}  // namespace

std::shared_ptr<SharedFile> SharedFile::Create(const std::string& name, size_t bytes) {
  const int descriptor = shm_open(name.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600);
  if (descriptor < 0) Refuse("create", errno);
  int error = EINTR;
  while (error == EINTR) error = posix_fallocate(descriptor, 0, static_cast<off_t>(bytes));
  if (error == 0) return std::make_shared<SharedFile>(descriptor, bytes);
  close(descriptor);
  Unlink(name);
  if (error != ENOSPC && error != ENOMEM) Refuse("reserve", error);
  return nullptr;
}

std::shared_ptr<SharedFile> SharedFile::Attach(const std::string& name, size_t bytes) {
  const int descriptor = shm_open(name.c_str(), O_RDWR, 0);
  if (descriptor < 0) Refuse("open this host's", errno);
  struct stat status {};
  if (fstat(descriptor, &status) != 0 || status.st_uid != geteuid() || (status.st_mode & 077) != 0 ||
      static_cast<size_t>(status.st_size) < bytes) {
    close(descriptor);
    Refuse("trust this host's", EACCES);
  }
  return std::make_shared<SharedFile>(descriptor, bytes);
}

void SharedFile::Unlink(const std::string& name) { shm_unlink(name.c_str()); }

SharedFile::SharedFile(int descriptor, size_t bytes) {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, descriptor, 0);
  const int error = errno;
  close(descriptor);
  if (start == MAP_FAILED) Refuse("map", error);
  madvise(start, bytes, MADV_DONTFORK);
  bytes_ = {static_cast<uint8_t*>(start), bytes};
}

SharedFile::~SharedFile() { munmap(bytes_.data(), bytes_.size()); }

HostMemory::HostMemory(std::shared_ptr<SharedFile> file, size_t offset, size_t bytes, size_t ranks, size_t own_index)
    : file_(std::move(file)), own_index_(own_index) {
  const size_t total = file_->bytes().size();
  Require(offset % 128 == 0 && offset <= total && bytes <= total - offset && bytes >= CounterBytes(ranks) &&
              own_index < ranks,
          "a lane's shared memory is out of range");
  const auto part = file_->bytes().subspan(offset, bytes);
  ranks_ = {reinterpret_cast<RankState*>(part.data()), ranks};
  data_ = part.subspan(CounterBytes(ranks), (bytes - CounterBytes(ranks)) / 128 * 128);
}

bool HostMemory::AllAttached() const {
  return std::ranges::all_of(ranks_, [](const RankState& rank) { return rank.attached.load() != 0; });
}

std::optional<size_t> HostMemory::Straggler(uint64_t slices) {
  if (slices <= known_finished_) return std::nullopt;
  uint64_t least = UINT64_MAX;
  for (size_t index = 0; index < ranks_.size(); index++) {
    least = std::min(least, ranks_[index].finished.load(std::memory_order_acquire));
    if (least < slices) return index;
  }
  known_finished_ = least;
  return std::nullopt;
}

}  // namespace sealring
