#include "preload/handshake.h"

#include <unistd.h>

#include <cstdlib>
#include <string>
#include <vector>

#include "clock.h"
#include "preload/errors.h"
#include "preload/job.h"

namespace sealring::preload {
namespace {

constexpr int kLargestContribution = 1 << 20, kLargestRound = 1 << 28;

// A collective cannot be cancelled, so one that fails ends the job from here.
void Await(MPI_Request request, double deadline) {
  for (int done = 0; REAL(MPI_Test)(&request, &done, MPI_STATUS_IGNORE), !done; usleep(50)) {
    if (Now() > deadline) AbortJob("not every rank answered the handshake in time; did each load the preload library?");
  }
}

int Exchange(void* options, const void* mine, size_t my_length, double seconds, sealring_gathered* gathered) {
  const int size = static_cast<const sealring_options*>(options)->size, length = static_cast<int>(my_length);
  const double deadline = Now() + seconds;
  std::vector<int> lengths(size), offsets;
  MPI_Request request;
  REAL(MPI_Iallgather)(&length, 1, MPI_INT, lengths.data(), 1, MPI_INT, MPI_COMM_WORLD, &request);
  Await(request, deadline);

  int total = 0;
  for (const int theirs : lengths) {
    if (theirs < 0 || theirs > kLargestContribution || total > kLargestRound) return SEALRING_ERR_AUTH;
    offsets.push_back(total);
    total += theirs;
  }
  std::vector<char> all(total + 1);
  const auto gather = REAL(MPI_Iallgatherv);
  gather(mine, length, MPI_BYTE, all.data(), lengths.data(), offsets.data(), MPI_BYTE, MPI_COMM_WORLD, &request);
  Await(request, deadline);
  for (int rank = 0; rank < size; rank++) gathered->add(gathered, &all[offsets[rank]], lengths[rank]);
  return SEALRING_OK;
}

// The ranks of an MPI program may wait for each other for hours, as while one of them writes a file; a dead rank is
// still noticed. At the start they have just met in MPI_Init, so none can be very late.
std::string DefaultOptions() {
  std::string json;
  const auto unless_set = [&](const char* variable, const char* option) {
    if (!std::getenv(variable)) json.append(json.empty() ? "" : ",").append(option);
  };
  unless_set("SEALRING_TIMEOUT", R"("timeout":2000000)");
  if (!std::getenv("SEALRING_TIMEOUT")) unless_set("SEALRING_STALL_WARNING", R"("stallWarning":1000000)");
  unless_set("SEALRING_START_TIMEOUT", R"("startTimeout":60)");
  return "{" + json + "}";
}

}  // namespace

sealring_comm* JoinThroughMpi() {
  const std::string defaults = DefaultOptions();
  sealring_options options{};
  options.helper = kHelperPath;
  // This host may keep Node elsewhere than the one that built the library.
  options.node = access(kNodePath, X_OK) == 0 ? kNodePath : nullptr;
  options.options = defaults.c_str();
  options.context = &options;
  options.exchange = Exchange;
  PMPI_Comm_rank(MPI_COMM_WORLD, &options.rank);
  PMPI_Comm_size(MPI_COMM_WORLD, &options.size);
  sealring_comm* world = nullptr;
  CheckCore(sealring_init(&options, &world));
  return world;
}

}  // namespace sealring::preload
