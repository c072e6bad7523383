// What the steps of random.cc share: their dice, their communicator, and buffers of random datatypes.
#pragma once

#define OMPI_SKIP_MPICXX 1
#define MPICH_SKIP_MPICXX 1
#include <mpi.h>
#ifdef OPEN_MPI
#include <mpi-ext.h>
#endif

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <functional>
#include <random>
#include <string>
#include <string_view>
#include <vector>

// With LARGE, every call that has a large-count form is made in that form.
#ifdef LARGE
#define SIZED(name) name##_c
#define SUFFIX "_c"
using Count = MPI_Count;
using Displacement = MPI_Aint;
#else
#define SIZED(name) name
#define SUFFIX ""
using Count = int;
using Displacement = int;
#endif

inline int world_rank, world_size, seed;
inline bool sends_markers;
inline std::FILE* out;
// `shared` gives the same numbers on all ranks.
inline std::mt19937 shared, own;

inline int Draw(int bound) { return shared() % bound; }

template <typename List>
auto Pick(const List& list) {
  return list[Draw(std::size(list))];
}

// The step's communicator. `peers` counts the remote group of an intercommunicator.
inline MPI_Comm comm;
inline int rank, size, peers, is_inter;

inline bool Use(MPI_Comm chosen) {
  comm = chosen;
  if (comm == MPI_COMM_NULL) return false;
  MPI_Comm_rank(comm, &rank);
  MPI_Comm_size(comm, &size);
  MPI_Comm_test_inter(comm, &is_inter);
  peers = size;
  if (is_inter) MPI_Comm_remote_size(comm, &peers);
  return true;
}

// Lengths are counted in units of 12 ints, which every datatype below divides.
constexpr int kUnit = 12;

inline int DrawUnits() {
  if (sends_markers) return 8;
  return Draw(12) == 0 ? 2000 + Draw(2000) : Draw(6);
}

// A datatype made of ints. It may be freed while a call that uses it is pending.
struct Ints {
  explicit Ints(int kind = sends_markers ? 0 : own() % 9) {
    const int lengths[] = {1, 2}, swapped[] = {2, 0}, sizes[] = {3, 4}, part[] = {2, 3}, corner[] = {1, 1};
    const MPI_Aint places[] = {8, 20};
    const MPI_Datatype two_ints[] = {MPI_INT, MPI_INT};
    switch (kind) {
      case 3: MPI_Type_contiguous(3, MPI_INT, &type); break;
      case 4: MPI_Type_vector(2, 2, 3, MPI_INT, &type); break;
      case 5: MPI_Type_indexed(2, lengths, swapped, MPI_INT, &type); break;  // No gaps, but out of order.
      case 6: MPI_Type_create_resized(MPI_INT, 0, 12, &type); break;
      case 7: MPI_Type_create_subarray(2, sizes, part, corner, MPI_ORDER_C, MPI_INT, &type); break;
      case 8: MPI_Type_create_struct(2, lengths, places, two_ints, &type); break;
    }
    if (type != MPI_INT) MPI_Type_commit(&type);
    MPI_Aint lower_bound;
    MPI_Type_get_extent(type, &lower_bound, &extent);
    MPI_Type_size(type, &per_unit);
    per_unit = kUnit * sizeof(int) / per_unit;
  }
  Ints(const Ints&) = delete;
  ~Ints() { Free(); }

  void Free() {
    if (type != MPI_INT && type != MPI_DATATYPE_NULL) MPI_Type_free(&type);
  }

  MPI_Datatype type = MPI_INT;
  MPI_Aint extent;
  int per_unit;
};

// Random bytes, so that a write into a gap or past the end shows.
struct Memory {
  explicit Memory(size_t length) : bytes(length + 64) {
    for (char& byte : bytes) byte = static_cast<char>(own());
  }

  void Mark(const std::string& function) {
    if (!sends_markers) return;
    const std::string marker = "<" + function + ">";
    for (size_t at = 0; at < bytes.size(); at++) bytes[at] = marker[at % marker.size()];
  }

  void Write(const std::string& label, size_t length = std::string::npos) const {
    const std::string_view written = std::string_view(bytes.data(), bytes.size()).substr(0, length);
    std::fprintf(out, "%s %zu %zx\n", label.c_str(), written.size(), std::hash<std::string_view>{}(written));
  }

  char* data() { return bytes.data(); }

  std::vector<char> bytes;
};

inline void WriteStatus(const MPI_Status& status, MPI_Datatype type = MPI_INT) {
  int cancelled, count, elements;
  MPI_Test_cancelled(&status, &cancelled);
  if (cancelled) return void(std::fprintf(out, "status cancelled\n"));
  MPI_Get_count(&status, type, &count);
  MPI_Get_elements(&status, type, &elements);
  std::fprintf(out, "status %d %d %d %d\n", status.MPI_SOURCE, status.MPI_TAG, count, elements);
}

constexpr const char* kCompletions[] = {"MPI_Wait",     "MPI_Test",     "MPI_Waitall",
                                        "MPI_Testall",  "MPI_Waitany",  "MPI_Testany",
                                        "MPI_Waitsome", "MPI_Testsome", "MPI_Request_get_status"};

// Completes all requests with the function at `how` in kCompletions, and gives their statuses in order.
inline std::vector<MPI_Status> Complete(std::vector<MPI_Request>& requests, int how = own() % std::size(kCompletions)) {
  const int count = requests.size();
  std::vector<MPI_Status> statuses(count + 1), some(count + 1);
  std::vector<int> indices(count + 1);
  MPI_Request* const all = requests.data();
  int flag = 0, done = 0;
  for (int at = 0; at < count && (how < 2 || how == 8); at++) {
    if (how == 0) MPI_Wait(&all[at], &statuses[at]);
    for (flag = 0; how == 1 && !flag;) MPI_Test(&all[at], &flag, &statuses[at]);
    for (flag = 0; how == 8 && !flag;) MPI_Request_get_status(all[at], &flag, &statuses[at]);
    if (how == 8) MPI_Wait(&all[at], MPI_STATUS_IGNORE);
  }
  if (how == 2) MPI_Waitall(count, all, statuses.data());
  while (how == 3 && !flag) MPI_Testall(count, all, &flag, statuses.data());
  while (how == 4 || how == 5) {
    flag = 1;
    how == 4 ? MPI_Waitany(count, all, &done, &some[0]) : MPI_Testany(count, all, &done, &flag, &some[0]);
    if (flag && done == MPI_UNDEFINED) break;
    if (flag) statuses[done] = some[0];
  }
  while ((how == 6 || how == 7) && done != MPI_UNDEFINED) {
    (how == 6 ? MPI_Waitsome : MPI_Testsome)(count, all, &done, indices.data(), some.data());
    for (int at = 0; at < done; at++) statuses[indices[at]] = some[at];
  }
  return statuses;
}

inline MPI_Status Complete(MPI_Request request) {
  std::vector<MPI_Request> requests{request};
  return Complete(requests)[0];
}
