#include "transport/mpi/hydra.h"

#include <poll.h>
#include <sys/socket.h>

#include <cerrno>

#include "failure.h"
#include "transport/mpi/session.h"

namespace sealring {
namespace {

// Sends a command and awaits its answer, calling `meanwhile` every millisecond.
void Ask(int socket, const std::string& command, const std::string& expected, void (*meanwhile)() = nullptr) {
  const std::string line = "cmd=" + command + "\n";
  bool is_open = send(socket, line.data(), line.size(), MSG_NOSIGNAL) == static_cast<ssize_t>(line.size());
  std::string answer;
  while (is_open && !answer.ends_with('\n')) {
    if (meanwhile) meanwhile();
    pollfd readable{socket, POLLIN, 0};
    if (poll(&readable, 1, meanwhile ? 1 : -1) <= 0) continue;
    char bytes[256];
    const ssize_t count = recv(socket, bytes, sizeof bytes, 0);
    if (count > 0) answer.append(bytes, static_cast<size_t>(count));
    is_open = count > 0 || (count < 0 && errno == EINTR);
  }
  if (!answer.starts_with("cmd=" + expected))
    throw Failure(Code::kPeerLost, "MPICH's launcher did not answer " + command);
}

void LetMpiWork() {
  int found = 0;
  MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &found, MPI_STATUS_IGNORE);
}

}  // namespace

void SignOffFromHydra(int socket) {
  const auto lock = LockMpi();
  // A slower rank may still wait for bytes that MPI holds here.
  Ask(socket, "barrier_in", "barrier_out", LetMpiWork);
  // After the second barrier no rank is inside MPI, so none takes a connection that closes for a failure.
  Ask(socket, "barrier_in", "barrier_out");
  Ask(socket, "finalize", "finalize_ack");
}

}  // namespace sealring
