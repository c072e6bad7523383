// Errors go to the program's error handler. Refusals end the job, since a program may ignore an error.
#pragma once

#include <string>

#include "preload/real_mpi.h"

namespace sealring::preload {

struct Error {
  // In place of one of MPI's classes: a failure of the core, which gets an error code of its own with our message.
  static constexpr int kOfSealring = -1;

  int code;
  std::string message;
  // Whose handler gets it, if not that of the communicator which the call names.
  MPI_Comm comm = MPI_COMM_NULL;
};

// Throws for an error of the core.
void CheckCore(int status);
// Throws for an error of the MPI library.
void CheckMpi(int code);

// The code that the program sees.
int CodeOf(const Error& error);
// For a wrapper's `catch`. Hands the exception to the error handler, and gives the code to return.
int Report(const char* function, MPI_Comm comm);

[[noreturn]] void AbortJob(const std::string& message);
[[noreturn]] void Refuse(const char* function, const char* reason);

}  // namespace sealring::preload
