// random FOLDER SEED STEPS: a random MPI program. Each rank writes every buffer and status to a file of its own.
// random FOLDER markers:    makes every call once, with the call's name as its data, for a capture to look for.
//
// All ranks draw the same steps. Nothing that is written depends on timing, or on the order of a sum.
#include <unistd.h>

#include "collective_steps.h"
#include "communicator_steps.h"
#include "message_steps.h"

namespace {

void RunRandomSteps(int steps) {
  for (int step = 0; step < steps; step++) {
    // Ranks outside a step's communicator draw less, so each step starts afresh.
    shared.seed(seed * 100003 + step);
    own.seed(shared() + world_rank);
    std::fprintf(out, "step %d\n", step);
    const int kind = Draw(10), which = Draw(1000);
    if (kind == 0) {
      ReplaceCommunicator();
    } else if (Use(Pick(communicators))) {
      if (kind <= 3) {
        kMessageSteps[which % std::size(kMessageSteps)]();
      } else {
        form = static_cast<Form>(Draw(3));
        kCollectiveSteps[which % std::size(kCollectiveSteps)]();
      }
    }
  }
}

void SendMarkers() {
  int dimensions[] = {world_size}, periodic[] = {0};
  MPI_Comm line;
  MPI_Cart_create(MPI_COMM_WORLD, 1, dimensions, periodic, 0, &line);
  Use(line);
  for (const Form each : {kBlocking, kImmediate, kPersistent}) {
    form = each;
    for (const auto step : kCollectiveSteps) step();
  }
  SendMarkersAsMessages();
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &world_rank);
  MPI_Comm_size(MPI_COMM_WORLD, &world_size);
  out = std::fopen((std::string(argv[1]) + "/" + std::to_string(world_rank)).c_str(), "w");
  std::setvbuf(out, nullptr, _IOLBF, 0);
  static char attached[32 << 20];
  MPI_Buffer_attach(attached, sizeof attached);
  sends_markers = std::string(argv[2]) == "markers";
  seed = std::atoi(argv[2]);
  sends_markers ? SendMarkers() : RunRandomSteps(std::atoi(argv[3]));
  std::fprintf(out, "end\n");
  std::fclose(out);
#ifdef MPICH
  // Plain MPICH 4.0 over TCP hangs in MPI_Finalize if one rank enters it while another still polls.
  MPI_Barrier(MPI_COMM_WORLD);
  usleep(500'000);
#endif
  MPI_Finalize();
}
