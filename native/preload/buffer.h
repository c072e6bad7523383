// From MPI's buffer arguments to the plain bytes that the core moves. MPI does the packing.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "preload/datatype.h"

namespace sealring::preload {

// `count` elements of one datatype.
struct Buffer {
  // Memory of our own, laid out as `type` says.
  static Buffer Scratch(MPI_Count count, std::shared_ptr<const Datatype> type);

  size_t bytes() const { return count * type->size; }
  Buffer Part(MPI_Count first, MPI_Count length) const { return {address + first * type->extent, length, type, owned}; }
  void Pack(char* packed) const;
  // `bytes` may end short of the buffer, even within an element.
  void Unpack(const char* packed, size_t bytes) const;
  void CopyTo(const Buffer& other) const;

  char* address;
  MPI_Count count;
  std::shared_ptr<const Datatype> type;
  std::shared_ptr<char[]> owned = nullptr;
};

// An array of counts or displacements, which MPI's functions take in two widths.
class Numbers {
 public:
  Numbers() = default;
  template <typename Number>
  Numbers(const Number* numbers) : numbers_(numbers), is_wide_(sizeof(Number) == sizeof(int64_t)) {}

  MPI_Count operator[](int at) const;

 private:
  const void* numbers_ = nullptr;
  bool is_wide_ = false;
};

// A buffer as a call's arguments describe it. Nothing is looked at until it is asked for, since most calls with a root
// ignore one of their buffers elsewhere.
struct Array {
  Array(const void* address, MPI_Count count, MPI_Datatype type) : address(address), count(count), type(type) {}
  Array(const void* address, Numbers counts, MPI_Datatype type) : Array(address, counts, {}, type) {}
  // The `v` calls count displacements in elements.
  Array(const void* address, Numbers counts, Numbers displacements, MPI_Datatype type)
      : address(address), counts(counts), displacements(displacements), type(type), is_uneven(true) {}
  // The `w` calls count them in bytes.
  Array(const void* address, Numbers counts, Numbers displacements, const MPI_Datatype* types)
      : address(address), counts(counts), displacements(displacements), types(types), is_uneven(true) {}
  // Only within the call that named the datatype. Once the program has freed it, its handle must not be looked up
  // again.
  Array(const Buffer& buffer) : Array(buffer.address, buffer.count, buffer.type->handle) {}

  bool is_in_place() const { return address == MPI_IN_PLACE; }
  MPI_Count CountOf(int part) const { return is_uneven ? counts[part] : count; }
  // These throw for arguments that MPI would refuse.
  Buffer Whole() const;
  std::vector<Buffer> Parts(int parts) const;

  const void* address;
  MPI_Count count = 0;
  Numbers counts, displacements;
  MPI_Datatype type = MPI_DATATYPE_NULL;
  const MPI_Datatype* types = nullptr;
  bool is_uneven = false;
};

// Buffers as one run of bytes: the program's own memory if they lie that way, and else a packed copy.
class Staging {
 public:
  explicit Staging(std::vector<Buffer> parts, bool must_copy = false);

  char* data() const { return data_; }
  size_t bytes() const { return bytes_; }
  // Before sending.
  void Load() const;
  // After receiving that many bytes.
  void Store(size_t bytes) const;

 private:
  std::vector<Buffer> parts_;
  std::unique_ptr<char[]> copy_;
  char* data_ = nullptr;
  size_t bytes_ = 0;
};

}  // namespace sealring::preload
