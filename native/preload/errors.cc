#include "preload/errors.h"

#include <unistd.h>

#include <cstdio>
#include <map>
#include <mutex>

#include "api/sealring.h"
#include "preload/job.h"

namespace sealring::preload {
namespace {

Error CurrentError() {
  try {
    throw;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return {MPI_ERR_NO_MEM, "out of memory"};
  } catch (const std::exception& error) {
    return {Error::kOfSealring, error.what()};
  }
}

bool ErrorsAreFatal(MPI_Comm comm) {
  MPI_Errhandler handler;
  PMPI_Comm_get_errhandler(comm, &handler);
  const bool is_fatal = handler == MPI_ERRORS_ARE_FATAL;
  PMPI_Errhandler_free(&handler);
  return is_fatal;
}

}  // namespace

void CheckCore(int status) {
  if (status >= SEALRING_OK) return;
  throw Error{Error::kOfSealring, std::string(sealring_error_name(status)) + ": " + sealring_last_error()};
}

void CheckMpi(int code) {
  if (code == MPI_SUCCESS) return;
  char text[MPI_MAX_ERROR_STRING];
  int length = 0;
  PMPI_Error_string(code, text, &length);
  throw Error{code, std::string(text, length)};
}

int CodeOf(const Error& error) {
  if (error.code != Error::kOfSealring) return error.code;
  // MPI has room for only so many codes, and a failed communicator repeats its message.
  static std::mutex mutex;
  static auto& codes = *new std::map<std::string, int>;
  static int error_class = MPI_SUCCESS;
  const std::lock_guard lock(mutex);
  if (error_class == MPI_SUCCESS) PMPI_Add_error_class(&error_class);
  const auto [entry, is_new] = codes.try_emplace(("sealring: " + error.message).substr(0, MPI_MAX_ERROR_STRING - 1));
  if (is_new) {
    PMPI_Add_error_code(error_class, &entry->second);
    PMPI_Add_error_string(entry->second, entry->first.c_str());
  }
  return entry->second;
}

int Report(const char* function, MPI_Comm comm) {
  const Error error = CurrentError();
  if (error.comm != MPI_COMM_NULL) comm = error.comm;
  if (comm == MPI_COMM_NULL) comm = MPI_COMM_WORLD;
  // MPI's own fatal handler would print the class and lose the message.
  if (!IsMpiRunning() || ErrorsAreFatal(comm)) AbortJob(std::string(function) + " failed: " + error.message);
  const int code = CodeOf(error);
  PMPI_Comm_call_errhandler(comm, code);
  return code;
}

void AbortJob(const std::string& message) {
  std::fflush(stdout);
  std::fprintf(stderr, "sealring: %s\n", message.c_str());
  if (IsMpiRunning()) PMPI_Abort(MPI_COMM_WORLD, 1);
  _exit(1);
}

void Refuse(const char* function, const char* reason) { AbortJob(std::string(function) + " is refused: " + reason); }

}  // namespace sealring::preload
