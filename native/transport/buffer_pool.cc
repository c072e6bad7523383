#include "transport/buffer_pool.h"

#include <sys/mman.h>

#include <algorithm>

#include "failure.h"

namespace sealring {
namespace {

constexpr size_t kHugePage = 2 << 20;
constexpr size_t kPage = 4096;
// Segments of up to 128 KiB are common, and would waste most of a buffer of the largest size.
constexpr size_t kMediumBytes = 129 << 10;

size_t RoundUp(size_t bytes, size_t unit) { return (bytes + unit - 1) / unit * unit; }

}  // namespace

Pages::Pages(size_t bytes) {
  const size_t unit = bytes >= kHugePage / 4 ? kHugePage : kPage;
  bytes = RoundUp(bytes, unit);
  void* start = mmap(nullptr, bytes + unit, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) throw Failure(Code::kConfig, "no memory left for " + std::to_string(bytes) + " bytes");
  mapping_ = {static_cast<uint8_t*>(start), bytes + unit};
  const auto address = reinterpret_cast<uintptr_t>(start);
  bytes_ = mapping_.subspan(RoundUp(address, unit) - address, bytes);
  madvise(data(), bytes, MADV_HUGEPAGE);
  // Starting a child process would make these pages copy-on-write, and an RDMA adapter would go on using the old
  // copies.
  madvise(data(), bytes, MADV_DONTFORK);
  for (size_t offset = 0; offset < bytes; offset += kPage) bytes_[offset] = 0;
}

Pages::~Pages() {
  if (!mapping_.empty()) munmap(mapping_.data(), mapping_.size());
}

BufferPool::BufferPool(size_t largest_message)
    : largest_message_(largest_message),
      classes_{{{512}, {4608}, {kSmallBytes}, {kMediumBytes}, {RoundUp(largest_message, 64)}}} {
  Require(largest_message >= kSmallBytes && largest_message <= kHugePage, "the segment size is out of range");
}

Buffer BufferPool::Take(size_t bytes) {
  Require(bytes <= largest_message_, "a message is larger than any buffer");
  SizeClass& fit = *std::ranges::find_if(classes_, [&](const SizeClass& size) { return size.bytes >= bytes; });
  if (fit.free) return Buffer(std::exchange(fit.free, fit.free->next_free));
  return Buffer(&blocks_.emplace_back(Buffer::Block{Carve(fit.bytes), &fit.free, nullptr, 0}));
}

uint8_t* BufferPool::Carve(size_t bytes) {
  if (slabs_.empty() || carved_ + bytes > kHugePage) {
    if (slabs_.size() * kHugePage >= kLimitBytes) {
      throw Failure(Code::kInput, "1 GiB of messages wait to be received, which is the limit");
    }
    slabs_.emplace_back(kHugePage);
    carved_ = 0;
    if (observer_) observer_(slabs_.back());
  }
  return slabs_.back().data() + std::exchange(carved_, carved_ + bytes);
}

void BufferPool::OnSlab(std::function<void(const Pages&)> observer) { observer_ = std::move(observer); }

}  // namespace sealring
