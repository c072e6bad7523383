#include "preload/spawn.h"

#include <cstring>
#include <vector>

#include "preload/communicator.h"
#include "preload/errors.h"

namespace sealring::preload {
namespace {

// The root's hints, each with this host as the only place to start.
class HintsForThisHost {
 public:
  HintsForThisHost(const char* function, int count, const MPI_Info* given, int root, MPI_Comm comm) {
    int rank = 0;
    if (comm != MPI_COMM_NULL) PMPI_Comm_rank(comm, &rank);
    if (rank != root) return;
    char host[MPI_MAX_PROCESSOR_NAME];
    int length = 0;
    PMPI_Get_processor_name(host, &length);
    for (int at = 0; at < count; at++) {
      MPI_Info& hints = hints_.emplace_back();
      CheckMpi(given[at] == MPI_INFO_NULL ? PMPI_Info_create(&hints) : PMPI_Info_dup(given[at], &hints));
      if (MayChooseHosts(hints)) Refuse(function, "its hints could start processes on another host, with no key");
      PMPI_Info_set(hints, "host", host);
    }
  }
  ~HintsForThisHost() {
    for (MPI_Info& hints : hints_) PMPI_Info_free(&hints);
  }

  // Only the root's count.
  const MPI_Info* InPlaceOf(const MPI_Info* given) const { return hints_.empty() ? given : hints_.data(); }

 private:
  static bool MayChooseHosts(MPI_Info hints) {
    int keys = 0;
    PMPI_Info_get_nkeys(hints, &keys);
    for (int at = 0; at < keys; at++) {
      char key[MPI_MAX_INFO_KEY + 1];
      PMPI_Info_get_nthkey(hints, at, key);
      if (std::strcmp(key, "wdir") != 0 && std::strcmp(key, "path") != 0) return true;
    }
    return false;
  }

  std::vector<MPI_Info> hints_;
};

}  // namespace

int Spawn(const char* command, char** argv, int count, MPI_Info info, int root, MPI_Comm comm, MPI_Comm* children,
          int* codes) {
  const HintsForThisHost hints("MPI_Comm_spawn", 1, &info, root, comm);
  const auto spawn = REAL(MPI_Comm_spawn);
  return AdoptSpawned(spawn(command, argv, count, *hints.InPlaceOf(&info), root, comm, children, codes), children);
}

int SpawnMultiple(int programs, char** commands, char*** argvs, const int* counts, const MPI_Info* infos, int root,
                  MPI_Comm comm, MPI_Comm* children, int* codes) {
  const HintsForThisHost hints("MPI_Comm_spawn_multiple", programs, infos, root, comm);
  const auto spawn = REAL(MPI_Comm_spawn_multiple);
  const int code = spawn(programs, commands, argvs, counts, hints.InPlaceOf(infos), root, comm, children, codes);
  return AdoptSpawned(code, children);
}

}  // namespace sealring::preload
