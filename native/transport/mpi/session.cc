#include "transport/mpi/session.h"

#include <dlfcn.h>

#include <cstdio>
#include <future>
#include <memory>
#include <thread>
#include <utility>

#include "clock.h"
#include "failure.h"
#include "thread.h"

namespace sealring {
namespace {

// The core loads our plug-in's libraries locally, but libmpi's plug-ins look for its symbols globally.
void ExposeMpiSymbols() {
  Dl_info library;
  if (dladdr(reinterpret_cast<void*>(&MPI_Init_thread), &library)) {
    dlopen(library.dli_fname, RTLD_NOW | RTLD_GLOBAL | RTLD_NOLOAD);
  }
}

void StartMpi() {
  int started = 0, finished = 0, threading = 0;
  MPI_Finalized(&finished);
  if (finished) throw Failure(Code::kClosed, "MPI has been shut down in this process");
  MPI_Initialized(&started);
  if (started) return;
  ExposeMpiSymbols();
  CheckMpi(MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &threading), "start");
  if (threading < MPI_THREAD_SERIALIZED) throw Failure(Code::kConfig, "this MPI lacks MPI_THREAD_SERIALIZED");
}

// Prints a text unless it is destroyed within 10 s. It has its own thread, because starting MPI blocks the caller's.
class DelayedNotice {
 public:
  explicit DelayedNotice(const std::string& text)
      : printer_(StartThread("sealring-notice", [text, done = done_.get_future()] {
          if (done.wait_for(std::chrono::seconds(10)) == std::future_status::timeout) std::fputs(text.c_str(), stderr);
        })) {}

  ~DelayedNotice() {
    done_.set_value();
    printer_.join();
  }

 private:
  std::promise<void> done_;
  std::thread printer_;
};

int FindHostLeader(MPI_Comm comm, int rank) {
  MPI_Comm host;
  CheckMpi(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &host), "find the hosts");
  CheckMpi(MPI_Bcast(&rank, 1, MPI_INT, 0, host), "find the hosts");
  MPI_Comm_free(&host);
  return rank;
}

}  // namespace

std::mutex& MpiMutex() {
  static std::mutex mutex;
  return mutex;
}

std::string MpiErrorText(int status) {
  char text[MPI_MAX_ERROR_STRING];
  int length = 0;
  MPI_Error_string(status, text, &length);
  return {text, static_cast<size_t>(length)};
}

void CheckMpi(int status, const char* doing) {
  if (status == MPI_SUCCESS) return;
  throw Failure(Code::kPeerLost, std::string("MPI could not ") + doing + ": " + MpiErrorText(status));
}

std::string MpiVersion() {
  char text[MPI_MAX_LIBRARY_VERSION_STRING];
  int length = 0;
  MPI_Get_library_version(text, &length);
  return text;
}

void FinalizeMpi() {
  const auto lock = LockMpi();
  int started = 0, finished = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&finished);
  if (started && !finished) MPI_Finalize();
}

MpiWorld::MpiWorld(const std::string& notice) {
  const DelayedNotice waiting(notice);
  const auto lock = LockMpi();
  StartMpi();
  CheckMpi(MPI_Comm_dup(MPI_COMM_WORLD, &comm_), "copy the world");
  MPI_Comm_set_errhandler(comm_, MPI_ERRORS_RETURN);
  MPI_Comm_rank(comm_, &rank_);
  MPI_Comm_size(comm_, &size_);
  host_leader_ = FindHostLeader(comm_, rank_);
  traffic_->sent.resize(size_);
}

// A collective cannot be cancelled, so MPI keeps the memory of a count that never ended.
MpiWorld::~MpiWorld() {
  if (count_ && count_->request == MPI_REQUEST_NULL) delete count_;
}

void MpiWorld::Await(MPI_Request& request, double deadline) {
  const double start = Now();
  for (int done = 0;;) {
    CallMpi("exchange the handshake", [&] { return MPI_Test(&request, &done, MPI_STATUS_IGNORE); });
    if (done) return;
    if (Now() > deadline) throw Failure(Code::kTimeout, "not every rank answered the handshake in time");
    if (Now() - start < 0.002) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(100));
    }
  }
}

std::vector<std::vector<uint8_t>> MpiWorld::Exchange(std::span<const uint8_t> mine, double timeout) {
  if (mine.size() > kLargestContribution) {
    throw Failure(Code::kConfig, "a set-up message has " + std::to_string(mine.size()) + " bytes; the limit is 1 MiB");
  }
  struct Buffers {
    std::vector<uint8_t> mine, all;
    std::vector<int> lengths, offsets;
    int length;
  };
  // A collective cannot be cancelled, so after a failure MPI keeps these for good.
  auto* buffers =
      new Buffers{{mine.begin(), mine.end()}, {}, std::vector<int>(size_), {}, static_cast<int>(mine.size())};
  const double deadline = Now() + timeout;
  MPI_Request request;
  CallMpi("exchange the handshake", [&] {
    return MPI_Iallgather(&buffers->length, 1, MPI_INT, buffers->lengths.data(), 1, MPI_INT, comm_, &request);
  });
  Await(request, deadline);

  int total = 0;
  for (int rank = 0; rank < size_; rank++) {
    const int length = buffers->lengths[rank];
    if (length < 0 || length > kLargestContribution || total > (1 << 28) ||
        (rank == rank_ && length != buffers->length)) {
      throw Failure(Code::kAuth, "the handshake of " + RankName(rank) + " has an impossible length");
    }
    buffers->offsets.push_back(std::exchange(total, total + length));
  }
  buffers->all.resize(total);
  CallMpi("exchange the handshake", [&] {
    return MPI_Iallgatherv(buffers->mine.data(), buffers->length, MPI_BYTE, buffers->all.data(),
                           buffers->lengths.data(), buffers->offsets.data(), MPI_BYTE, comm_, &request);
  });
  Await(request, deadline);

  const std::unique_ptr<Buffers> done(buffers);
  std::vector<std::vector<uint8_t>> parts;
  for (int rank = 0; rank < size_; rank++) {
    const auto start = done->all.begin() + done->offsets[rank];
    parts.emplace_back(start, start + done->lengths[rank]);
  }
  return parts;
}

bool MpiWorld::Drain() {
  const auto lock = LockMpi();
  if (!std::exchange(traffic_->closing, true)) {
    count_ = new Count{traffic_->sent};
    CheckMpi(MPI_Ireduce_scatter_block(count_->sent.data(), &count_->expected, 1, MPI_UINT64_T, MPI_SUM, comm_,
                                       &count_->request),
             "wait for the other ranks");
  }
  int counted = 0;
  CheckMpi(MPI_Test(&count_->request, &counted, MPI_STATUS_IGNORE), "wait for the other ranks");
  return counted && traffic_->received >= count_->expected && traffic_->unsent == 0;
}

void MpiWorld::Free() {
  const auto lock = LockMpi();
  if (comm_ != MPI_COMM_NULL) MPI_Comm_free(&comm_);
}

}  // namespace sealring
