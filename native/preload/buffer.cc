#include "preload/buffer.h"

#include <algorithm>
#include <climits>
#include <cstring>
#include <mutex>
#include <string>

#include "preload/errors.h"
#include "preload/job.h"

namespace sealring::preload {
namespace {

// MPICH's MPI_Pack and MPI_Unpack refuse MPI_BOTTOM, but a message from this rank to itself may use it.
int CopyByMessage(const void* from, int from_count, MPI_Datatype from_type, void* to, int to_count,
                  MPI_Datatype to_type) {
  constexpr int kCopyTag = 1;
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  return REAL(MPI_Sendrecv)(from, from_count, from_type, 0, kCopyTag, to, to_count, to_type, 0, kCopyTag, job.self,
                            MPI_STATUS_IGNORE);
}

// MPI_Pack counts bytes in an int, so a long buffer goes in runs. `convert` gets each with its offset in packed bytes.
template <typename Convert>
void InRuns(const Buffer& buffer, Convert convert) {
  if (buffer.type->size > INT_MAX) throw Error{MPI_ERR_TYPE, "one element of this datatype has more than 2 GiB"};
  const MPI_Count longest = INT_MAX / buffer.type->size;
  for (MPI_Count first = 0; first < buffer.count; first += longest) {
    int position = 0;
    const Buffer run = buffer.Part(first, std::min(longest, buffer.count - first));
    CheckMpi(convert(run, first * buffer.type->size, &position));
  }
}

Buffer Checked(const void* address, MPI_Count count, MPI_Datatype type) {
  if (count < 0) throw Error{MPI_ERR_COUNT, "a count is " + std::to_string(count)};
  if (address == MPI_IN_PLACE && count > 0) throw Error{MPI_ERR_BUFFER, "this buffer cannot be MPI_IN_PLACE"};
  Buffer buffer{static_cast<char*>(const_cast<void*>(address)), count,
                Datatype::Of(count == 0 && type == MPI_DATATYPE_NULL ? MPI_BYTE : type)};
  // MPI_BOTTOM is null too, but goes with a type that holds addresses.
  if (!address && buffer.bytes() > 0 && buffer.type->is_dense) throw Error{MPI_ERR_BUFFER, "a buffer is null"};
  return buffer;
}

}  // namespace

Buffer Buffer::Scratch(MPI_Count count, std::shared_ptr<const Datatype> type) {
  constexpr MPI_Count kAlignment = alignof(std::max_align_t);
  const MPI_Count last = std::max<MPI_Count>(count - 1, 0) * type->extent;
  const MPI_Count low = (type->true_lower_bound + std::min<MPI_Count>(last, 0)) & -kAlignment;
  // An op may assign whole structures, with the padding at their end.
  const MPI_Count high =
      type->true_lower_bound + std::max(type->true_extent, type->extent) + std::max<MPI_Count>(last, 0);
  std::shared_ptr<char[]> memory(new char[high - low]);
  return {memory.get() - low, count, std::move(type), memory};
}

void Buffer::Pack(char* packed) const {
  if (bytes() == 0) return;
  if (type->is_dense) return void(std::memcpy(packed, address, bytes()));
  InRuns(*this, [&](const Buffer& run, size_t offset, int* position) {
    if (!run.address)
      return CopyByMessage(MPI_BOTTOM, run.count, type->handle, packed + offset, run.bytes(), MPI_PACKED);
    return PMPI_Pack(run.address, run.count, type->handle, packed + offset, run.bytes(), position, job.self);
  });
}

void Buffer::Unpack(const char* packed, size_t bytes) const {
  if (bytes == 0) return;
  if (type->is_dense) return void(std::memcpy(address, packed, bytes));
  const MPI_Count whole = bytes / type->size, rest = bytes % type->size;
  InRuns(Part(0, whole), [&](const Buffer& run, size_t offset, int* position) {
    if (!run.address)
      return CopyByMessage(packed + offset, run.bytes(), MPI_PACKED, MPI_BOTTOM, run.count, type->handle);
    return PMPI_Unpack(packed + offset, run.bytes(), position, run.address, run.count, type->handle, job.self);
  });
  if (rest == 0) return;
  // MPI unpacks only whole elements, so the last is filled up with what it holds already.
  const Buffer last = Part(whole, 1);
  std::vector<char> element(type->size);
  last.Pack(element.data());
  std::memcpy(element.data(), packed + bytes - rest, rest);
  last.Unpack(element.data(), element.size());
}

void Buffer::CopyTo(const Buffer& other) const {
  const Staging packed({*this});
  packed.Load();
  other.Unpack(packed.data(), packed.bytes());
}

MPI_Count Numbers::operator[](int at) const {
  if (!numbers_) throw Error{MPI_ERR_ARG, "an array of counts or displacements is null"};
  if (!is_wide_) return static_cast<const int*>(numbers_)[at];
  int64_t number;
  std::memcpy(&number, static_cast<const char*>(numbers_) + at * sizeof number, sizeof number);
  return number;
}

Buffer Array::Whole() const { return Checked(address, count, type); }

std::vector<Buffer> Array::Parts(int parts) const {
  std::vector<Buffer> buffers;
  buffers.reserve(parts);
  for (int part = 0; part < parts; part++) {
    if (types) {
      // From MPI_BOTTOM, these displacements are whole addresses.
      const uintptr_t start = reinterpret_cast<uintptr_t>(address) + (is_in_place() ? 0 : displacements[part]);
      buffers.push_back(Checked(reinterpret_cast<const void*>(start), counts[part], types[part]));
    } else {
      Buffer& buffer = buffers.emplace_back(Checked(address, CountOf(part), type));
      buffer.address += (is_uneven ? displacements[part] : part * count) * buffer.type->extent;
    }
  }
  return buffers;
}

Staging::Staging(std::vector<Buffer> parts, bool must_copy) : parts_(std::move(parts)) {
  for (const Buffer& part : parts_) {
    if (part.bytes() == 0) continue;
    if (bytes_ == 0) data_ = part.address;
    must_copy |= !part.type->is_dense || part.address != data_ + bytes_;
    bytes_ += part.bytes();
  }
  if (!must_copy) return;
  copy_.reset(new char[bytes_]);
  data_ = copy_.get();
}

void Staging::Load() const {
  if (!copy_) return;
  char* next = data_;
  for (const Buffer& part : parts_) {
    part.Pack(next);
    next += part.bytes();
  }
}

void Staging::Store(size_t bytes) const {
  if (!copy_) return;
  size_t done = 0;
  for (const Buffer& part : parts_) {
    const size_t share = std::min(part.bytes(), bytes - done);
    part.Unpack(data_ + done, share);
    done += share;
  }
}

}  // namespace sealring::preload
