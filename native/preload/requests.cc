#include "preload/requests.h"

#include <list>

#include "preload/errors.h"
#include "preload/job.h"
#include "preload/registry.h"

namespace sealring::preload {
namespace {

// A request stays here for good, and is used again.
using Requests = Registry<MPI_Request, Request>;

std::mutex mutex;
auto& unused = *new std::vector<Request*>;
auto& abandoned = *new std::list<OperationPointer>;
std::atomic<bool> has_abandoned = false;

Request& TakeUnused() {
  if (const std::lock_guard lock(mutex); !unused.empty()) {
    Request& request = *unused.back();
    unused.pop_back();
    return request;
  }
  const auto request = std::make_shared<Request>();
  CheckMpi(REAL(MPI_Recv_init)(nullptr, 0, MPI_BYTE, 0, 0, job.self, &request->handle));
  Requests::Get().Put(request->handle, request);
  return *request;
}

void Recycle(Request& request) {
  request.operation.reset();
  const std::lock_guard lock(mutex);
  unused.push_back(&request);
}

int Issue(OperationPointer operation, MPI_Request* handle, bool is_persistent) {
  if (!handle) throw Error{MPI_ERR_REQUEST, "the place for the request is null"};
  is_persistent ? operation->BecomePersistent() : operation->Start();
  Request& request = TakeUnused();
  request.operation = std::move(operation);
  request.is_persistent = is_persistent;
  request.is_active = !is_persistent;
  *handle = request.handle;
  return MPI_SUCCESS;
}

// This follows every completion, from which a program may infer that a receive whose request it freed has ended too.
void FinishAbandoned() {
  if (!has_abandoned.load(std::memory_order_relaxed)) return;
  std::list<OperationPointer> ended;
  {
    const std::lock_guard lock(mutex);
    for (auto next = abandoned.begin(); next != abandoned.end();) {
      const auto operation = next++;
      if ((*operation)->HasEnded()) ended.splice(ended.end(), abandoned, operation);
    }
    has_abandoned = !abandoned.empty();
  }
  try {
    for (const OperationPointer& operation : ended) operation->Finish(MPI_STATUS_IGNORE);
  } catch (const Error& error) {
    // There is no call to return it from, so the standard makes it fatal.
    AbortJob("a call that the program does not wait for has failed: " + error.message);
  }
}

}  // namespace

Request* Request::Find(MPI_Request handle) {
  return handle == MPI_REQUEST_NULL ? nullptr : Requests::Get().Find(handle).get();
}

void Request::Complete(MPI_Request* handle_of_program, MPI_Status* status) {
  is_active = false;
  Operation& ended = *operation;
  const OperationPointer last_use = is_persistent ? nullptr : std::move(operation);
  if (last_use) {
    *handle_of_program = MPI_REQUEST_NULL;
    Recycle(*this);
  }
  ended.Finish(status);
  FinishAbandoned();
}

int Run(OperationPointer operation, MPI_Status* status) {
  operation->Run(status);
  FinishAbandoned();
  return MPI_SUCCESS;
}

int Begin(OperationPointer operation, MPI_Request* handle) { return Issue(std::move(operation), handle, false); }

int Persist(OperationPointer operation, MPI_Request* handle) { return Issue(std::move(operation), handle, true); }

int StartRequest(MPI_Request* handle) {
  Request* const request = handle ? Request::Find(*handle) : nullptr;
  if (!request) return REAL(MPI_Start)(handle);
  if (!request->operation || request->is_active) throw Error{MPI_ERR_REQUEST, "the request is active or freed"};
  request->operation->Start();
  request->is_active = true;
  return MPI_SUCCESS;
}

int StartRequests(int count, MPI_Request* handles) {
  if (count <= 0 || !handles) return REAL(MPI_Startall)(count, handles);
  for (int at = 0; at < count; at++) {
    if (const int code = StartRequest(&handles[at]); code != MPI_SUCCESS) return code;
  }
  return MPI_SUCCESS;
}

int CancelRequest(MPI_Request* handle) {
  Request* const request = handle ? Request::Find(*handle) : nullptr;
  if (!request) return REAL(MPI_Cancel)(handle);
  if (request->is_active) request->operation->Cancel();
  return MPI_SUCCESS;
}

int FreeRequest(MPI_Request* handle) {
  Request* const request = handle ? Request::Find(*handle) : nullptr;
  if (!request) return REAL(MPI_Request_free)(handle);
  if (!request->operation) throw Error{MPI_ERR_REQUEST, "the request is freed already"};
  if (std::exchange(request->is_active, false)) Abandon(std::move(request->operation));
  Recycle(*request);
  *handle = MPI_REQUEST_NULL;
  return MPI_SUCCESS;
}

void Abandon(OperationPointer operation) {
  {
    const std::lock_guard lock(mutex);
    abandoned.push_back(std::move(operation));
    has_abandoned = true;
  }
  FinishAbandoned();
}

void CancelLeftovers() {
  for (const auto& request : Requests::Get().All()) {
    if (request->is_active) request->operation->Cancel();
  }
  for (const OperationPointer& operation : abandoned) operation->Cancel();
}

}  // namespace sealring::preload
