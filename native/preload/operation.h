#pragma once

#include <memory>

#include "api/sealring.h"
#include "preload/communicator.h"

namespace sealring::preload {

// What a wrapper tells the function that makes its operation.
struct Call {
  Comm comm;
  bool is_blocking;
};

// One of MPI's calls, with its arguments resolved. It serves the blocking, non-blocking and persistent forms alike, and
// so can be started again once it has finished. Nothing of it remains to be done between the start and the finish but
// the core's work, which goes on while the program computes.
class Operation {
 public:
  explicit Operation(Comm comm) : comm_(std::move(comm)) {}
  Operation(const Operation&) = delete;
  virtual ~Operation() { Reset(); }

  void Start();
  // Works on it for at most `seconds`, and says whether it has ended.
  virtual bool Await(double seconds) { return !request_ || sealring_wait(request_, seconds) != SEALRING_PENDING; }
  // The same answer, without any work.
  virtual bool HasEnded() const { return !request_ || sealring_outcome(request_) != SEALRING_PENDING; }
  void AwaitEnd();
  // Once it has ended: delivers the data, fills in `status`, and throws if it failed. It may be asked again.
  void Finish(MPI_Status* status);
  // All of the above.
  void Run(MPI_Status* status);
  virtual void Cancel() {}
  // Called once, on an operation that is made to be started many times.
  virtual void BecomePersistent() {}

 protected:
  // Hands the call to the core, and returns the core's status. With a null `request` it blocks.
  virtual int Submit(sealring_request** request) = 0;
  // The same for a blocking call that must give MPI its turns. It makes no request if the call has ended by the first.
  virtual int SubmitForOneTurn(sealring_request** request) { return Submit(request); }
  // Runs once after each end, with the core's outcome.
  virtual void Deliver(int outcome);
  virtual void Describe(MPI_Status* status) const;

  const Comm comm_;
  sealring_request* request_ = nullptr;

 private:
  void Reset();

  int outcome_ = SEALRING_OK;
  bool is_delivered_ = false;
};

using OperationPointer = std::unique_ptr<Operation>;

// How long a wait stays in the core before MPI gets a turn.
constexpr double kTurnSeconds = 500e-6;

// Leaves MPI_ERROR as it is, as all calls but those on several requests must.
void SetStatus(MPI_Status* status, int source, int tag, MPI_Count bytes, bool is_cancelled = false);

}  // namespace sealring::preload
