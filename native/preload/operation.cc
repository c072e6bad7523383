#include "preload/operation.h"

#include <utility>

#include "preload/errors.h"
#include "preload/job.h"

namespace sealring::preload {

void Operation::Reset() {
  if (request_) sealring_release(std::exchange(request_, nullptr));
  outcome_ = SEALRING_OK;
  is_delivered_ = false;
}

void Operation::Start() {
  Reset();
  CheckCore(Submit(&request_));
}

void Operation::AwaitEnd() {
  while (!Await(kTurnSeconds)) ProgressMpi();
}

void Operation::Run(MPI_Status* status) {
  outcome_ = job.mpi_needs_progress.load(std::memory_order_relaxed) ? SubmitForOneTurn(&request_) : Submit(nullptr);
  AwaitEnd();
  Finish(status);
}

void Operation::Finish(MPI_Status* status) {
  try {
    if (!is_delivered_) Deliver(request_ ? sealring_outcome(request_) : outcome_);
    is_delivered_ = true;
    Describe(status);
  } catch (Error& error) {
    error.comm = comm_->handle;
    Describe(status);
    throw;
  }
}

void Operation::Deliver(int outcome) { CheckCore(outcome); }

void Operation::Describe(MPI_Status* status) const { SetStatus(status, MPI_ANY_SOURCE, MPI_ANY_TAG, 0); }

void SetStatus(MPI_Status* status, int source, int tag, MPI_Count bytes, bool is_cancelled) {
  if (status == MPI_STATUS_IGNORE) return;
  status->MPI_SOURCE = source;
  status->MPI_TAG = tag;
  PMPI_Status_set_elements_x(status, MPI_BYTE, bytes);
  PMPI_Status_set_cancelled(status, is_cancelled);
}

}  // namespace sealring::preload
