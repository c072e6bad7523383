// The program's handles for our operations. Each is a real request of MPI's, a persistent one that is never started.
// So the Fortran bindings can convert it, and MPI passes over it in an array that also holds requests of its own.
#pragma once

#include "preload/operation.h"

namespace sealring::preload {

struct Request {
  // Null unless `handle` is ours and in use.
  static Request* Find(MPI_Request handle);

  // Finishes the operation, which has ended, and frees the handle unless it is persistent.
  void Complete(MPI_Request* handle_of_program, MPI_Status* status);

  MPI_Request handle = MPI_REQUEST_NULL;
  OperationPointer operation;
  bool is_persistent = false, is_active = false;
};

// The three forms of a call.
int Run(OperationPointer operation, MPI_Status* status = MPI_STATUS_IGNORE);
int Begin(OperationPointer operation, MPI_Request* handle);
int Persist(OperationPointer operation, MPI_Request* handle);

int StartRequest(MPI_Request* handle);
int StartRequests(int count, MPI_Request* handles);
int CancelRequest(MPI_Request* handle);
int FreeRequest(MPI_Request* handle);

// Keeps a started operation that nobody will wait for, until it has ended.
void Abandon(OperationPointer operation);
// Cancels the receives that a program leaves behind, which the core would otherwise wait for as it closes.
void CancelLeftovers();

}  // namespace sealring::preload
