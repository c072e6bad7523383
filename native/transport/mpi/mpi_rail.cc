#include "transport/mpi/mpi_rail.h"

namespace sealring {
namespace {

constexpr int kTag = 1;
// A message this short is only shown to the core, lest it hold a large buffer while it waits for its call.
constexpr size_t kShortBytes = 17 << 10;

}  // namespace

MpiRail::~MpiRail() {
  const auto lock = LockMpi();
  for (size_t index = 0; index < requests_.size(); index++) {
    if (requests_[index] == MPI_REQUEST_NULL) continue;
    if (index < kPostedReceives) MPI_Cancel(&requests_[index]);
    int done = 0;
    MPI_Test(&requests_[index], &done, MPI_STATUS_IGNORE);
    if (done) continue;
    // Waiting on a dead peer would never end. MPI may still touch the buffer, so it must stay mapped.
    MPI_Request_free(&requests_[index]);
    core_.abandon_buffers(core_.core);
  }
}

void MpiRail::Start() {
  requests_.assign(kPostedReceives, MPI_REQUEST_NULL);
  pending_.assign(kPostedReceives, {-1, nullptr});
  for (size_t index = 0; index < kPostedReceives; index++) Post(index);
}

void MpiRail::Send(int peer, Loan* loan) {
  const auto lock = LockMpi();
  if (traffic_->closing) return core_.release(core_.core, loan);
  MPI_Request request;
  CheckMpi(MPI_Isend(loan->data, static_cast<int>(loan->bytes), MPI_BYTE, peer, kTag, comm_, &request), "send");
  requests_.push_back(request);
  pending_.push_back({peer, loan});
  unsent_[peer]++;
  traffic_->sent[peer]++;
  traffic_->unsent++;
}

bool MpiRail::Poll() {
  // A plaintext call can hold MPI for long, and the other rails' heartbeats must go on meanwhile.
  std::unique_lock lock(MpiMutex(), std::try_to_lock);
  if (!lock) return false;
  int count = 0;
  done_.resize(requests_.size());
  statuses_.resize(requests_.size());
  const int outcome =
      MPI_Testsome(static_cast<int>(requests_.size()), requests_.data(), &count, done_.data(), statuses_.data());
  if (outcome != MPI_ERR_IN_STATUS) CheckMpi(outcome, "move frames");
  lock.unlock();
  if (count <= 0) return false;

  for (int i = 0; i < count; i++) {
    const int error = outcome == MPI_SUCCESS ? MPI_SUCCESS : statuses_[i].MPI_ERROR;
    const auto index = static_cast<size_t>(done_[i]);
    if (index < kPostedReceives) {
      Receive(index, statuses_[i], error);
    } else if (error != MPI_SUCCESS) {
      core_.report_lost(core_.core, pending_[index].peer, "MPI could not send to it");
    }
  }
  DropFinishedSends();
  return true;
}

void MpiRail::Post(size_t index) {
  Loan*& loan = pending_[index].loan;
  if (!loan) loan = core_.take(core_.core, core_.largest_message);
  if (!loan) return;
  const int capacity = static_cast<int>(loan->bytes);
  CallMpi("receive",
          [&] { return MPI_Irecv(loan->data, capacity, MPI_BYTE, MPI_ANY_SOURCE, kTag, comm_, &requests_[index]); });
}

void MpiRail::Receive(size_t index, const MPI_Status& status, int error) {
  int count = 0;
  CallMpi("receive", [&] { return MPI_Get_count(&status, MPI_BYTE, &count); });
  traffic_->received++;
  const auto bytes = static_cast<size_t>(count);
  if (error != MPI_SUCCESS || count <= 0 || bytes > core_.largest_message) {
    core_.report_garbage(core_.core, status.MPI_SOURCE);
  } else if (bytes <= kShortBytes) {
    core_.show(core_.core, status.MPI_SOURCE, pending_[index].loan->data, bytes);
  } else {
    core_.deliver(core_.core, status.MPI_SOURCE, std::exchange(pending_[index].loan, nullptr), bytes);
  }
  Post(index);
}

void MpiRail::DropFinishedSends() {
  for (size_t index = requests_.size(); index-- > kPostedReceives;) {
    if (requests_[index] != MPI_REQUEST_NULL) continue;
    unsent_[pending_[index].peer]--;
    traffic_->unsent--;
    core_.release(core_.core, pending_[index].loan);
    std::swap(requests_[index], requests_.back());
    std::swap(pending_[index], pending_.back());
    requests_.pop_back();
    pending_.pop_back();
  }
}

}  // namespace sealring
