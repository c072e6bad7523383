// The way to the MPI library's own functions. Ours take both of their names, MPI_X and PMPI_X, because the Fortran
// bindings call either.
#pragma once

#define OMPI_SKIP_MPICXX 1
#define MPICH_SKIP_MPICXX 1

#include <dlfcn.h>

#pragma GCC visibility push(default)
#include <mpi.h>
#if __has_include(<mpi-ext.h>) && defined(OPEN_MPI)
#include <mpi-ext.h>
#endif
#pragma GCC visibility pop

namespace sealring::preload {

// The name with P comes first. The other may belong to a profiler, which would call us again.
inline void* FindInMpi(const char* profiled_name) {
  void* const found = dlsym(RTLD_NEXT, profiled_name);
  return found ? found : dlsym(RTLD_NEXT, profiled_name + 1);
}

}  // namespace sealring::preload

// REAL(MPI_Wait)(...) calls MPI's own. A function that we do not wrap can be called by its PMPI_ name.
#define REAL(name)                                                                    \
  [] {                                                                                \
    static const auto real = reinterpret_cast<decltype(&name)>(FindInMpi("P" #name)); \
    return real;                                                                      \
  }()
