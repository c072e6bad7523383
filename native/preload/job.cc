#include "preload/job.h"

#include <fcntl.h>
#include <link.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "preload/communicator.h"
#include "preload/errors.h"
#include "preload/handshake.h"
#include "preload/requests.h"

namespace sealring::preload {
namespace {

// The launcher spoils variables that MPI needs, so that a program which gets past this library cannot start MPI at
// all. libexec/mpi-rank.sh keeps their values under other names, and looks for the mark when the program has ended.
void AnswerLauncher() {
  for (const std::string name : {"OMPI_MCA_pml", "PMI_FD", "PMI_PORT"}) {
    const std::string held = "SEALRING_HELD_" + name;
    const char* value = std::getenv(held.c_str());
    if (!value) continue;
    *value ? setenv(name.c_str(), value, 1) : unsetenv(name.c_str());
    unsetenv(held.c_str());
  }
  if (const char* mark = std::getenv("SEALRING_MPI_MARK")) close(open(mark, O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
}

// Handles of two MPIs have nothing in common, so a program that was built for another would crash at its next call.
void CheckForSecondMpi() {
  std::vector<std::string> loaded;
  const auto add = [](dl_phdr_info* info, size_t, void* names) {
    static_cast<std::vector<std::string>*>(names)->push_back(info->dlpi_name);
    return 0;
  };
  dl_iterate_phdr(add, &loaded);
  void* const ours = dlsym(RTLD_NEXT, "PMPI_Comm_size");
  for (const std::string& name : loaded) {
    void* const library = name.empty() ? nullptr : dlopen(name.c_str(), RTLD_LAZY | RTLD_NOLOAD);
    if (!library) continue;
    void* const theirs = dlsym(library, "PMPI_Comm_size");
    dlclose(library);
    if (!theirs || theirs == ours) continue;
    std::fprintf(stderr, "sealring: this program uses another MPI than the preload library was built for; %s\n",
                 "set MPICC to the compiler that built the program");
    _exit(1);
  }
}

// A later release may export functions that have no wrapper here, and so would send in clear.
void CheckRelease() {
#ifdef OPEN_MPI
  const int built[] = {OMPI_MAJOR_VERSION, OMPI_MINOR_VERSION};
#else
  const int built[] = {MPICH_NUMVERSION / 10000000, MPICH_NUMVERSION / 100000 % 100};
#endif
  char text[MPI_MAX_LIBRARY_VERSION_STRING];
  int length = 0, major = 0, minor = 0;
  PMPI_Get_library_version(text, &length);
  std::sscanf(text, "%*[^0-9]%d.%d", &major, &minor);
  if (major == built[0] && minor == built[1]) return;
  AbortJob("the preload library was built for release " + std::to_string(built[0]) + "." + std::to_string(built[1]) +
           " of this MPI, and the program runs on " + std::to_string(major) + "." + std::to_string(minor) +
           "; `sealring locate mpi` builds it again");
}

// Before 4.2, MPICH over UCX hangs in MPI_Finalize if one rank leaves while another still polls, as our waits do. So
// the ranks meet twice, the second time without MPI. A world that has failed reports that elsewhere.
int MeetBeforeLeaving(MPI_Comm, int, void*, void*) {
  sealring_collective barrier{};
  barrier.collective = SEALRING_BARRIER;
  sealring_request* request = nullptr;
  if (sealring_begin(job.world, &barrier, &request) != SEALRING_OK) return MPI_SUCCESS;
  while (sealring_wait(request, kTurnSeconds) == SEALRING_PENDING) ProgressMpi();
  sealring_release(request);
  sealring_call(job.world, &barrier);
  return MPI_SUCCESS;
}

// MPI_Finalize begins by deleting the attributes of MPI_COMM_SELF, the oldest last. So the program's callbacks, which
// may still communicate, have run by then.
void MeetInFinalize() {
  int key;
  CheckMpi(PMPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, MeetBeforeLeaving, &key, nullptr));
  CheckMpi(PMPI_Comm_set_attr(MPI_COMM_SELF, key, nullptr));
  CheckMpi(PMPI_Comm_free_keyval(&key));
}

template <typename StartMpi>
int Start(StartMpi start_mpi) {
  AnswerLauncher();
  CheckForSecondMpi();
  CheckRelease();
  if (const int code = start_mpi(); code != MPI_SUCCESS) return code;
  try {
    CheckMpi(REAL(MPI_Comm_dup)(MPI_COMM_SELF, &job.self));
    CheckMpi(PMPI_Comm_set_errhandler(job.self, MPI_ERRORS_RETURN));
    job.world = JoinThroughMpi();
    AdoptPredefined();
    MeetInFinalize();
  } catch (const Error& error) {
    AbortJob("this MPI program cannot be sealed: " + error.message);
  }
  return MPI_SUCCESS;
}

}  // namespace

Job job;

bool IsMpiRunning() {
  int started = 0, finished = 0;
  PMPI_Initialized(&started);
  PMPI_Finalized(&finished);
  return started && !finished;
}

void ProgressMpi() {
  // MPI works when a probe finds nothing. On a communicator of one rank, MPICH would not.
  constexpr int kUnlikelyTag = 32749;
  int found;
  REAL(MPI_Iprobe)(sealring_rank(job.world), kUnlikelyTag, MPI_COMM_WORLD, &found, MPI_STATUS_IGNORE);
}

int Init(int* argc, char*** argv) {
  return Start([&] { return REAL(MPI_Init)(argc, argv); });
}

int InitThread(int* argc, char*** argv, int required, int* provided) {
  return Start([&] { return REAL(MPI_Init_thread)(argc, argv, required, provided); });
}

// Open MPI reads its variables here if this comes before MPI_Init.
int InitTools(int required, int* provided) {
  AnswerLauncher();
  return REAL(MPI_T_init_thread)(required, provided);
}

int Finalize() {
  // MPI goes first, because it runs the delete callbacks of attributes, which may still communicate.
  const int code = REAL(MPI_Finalize)();
  if (!job.world) return code;
  CancelLeftovers();
  SettleCommunicators();
  CheckCore(sealring_close(std::exchange(job.world, nullptr)));
  return code;
}

}  // namespace sealring::preload
