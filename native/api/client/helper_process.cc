#include "api/client/helper_process.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <cstring>
#include <memory>

#include "failure.h"

namespace sealring {
namespace {

// Where the helper finds its ends of the sockets.
constexpr int kRequests = 3, kCommands = 4;

// Gives the helper's end, at a number that the helper's own cannot overwrite.
Descriptor Pair(Descriptor& ours) {
  int ends[2] = {-1, -1};
  socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends);
  ours = Descriptor(ends[0]);
  Descriptor theirs(fcntl(Descriptor(ends[1]).get(), F_DUPFD_CLOEXEC, kCommands + 1));
  if (!theirs) throw Failure(Code::kConfig, "there is no descriptor to spare for the helper process");
  return theirs;
}

// The helper must not keep the client's pipes and sockets open, and the client may not have marked them close-on-exec.
void CloseTheRest(posix_spawn_file_actions_t& actions) {
  DIR* listing = opendir("/proc/self/fd");
  if (!listing) return;
  while (const dirent* entry = readdir(listing)) {
    const int descriptor = std::atoi(entry->d_name);
    if (descriptor > kCommands) posix_spawn_file_actions_addclose(&actions, descriptor);
  }
  closedir(listing);
}

bool ReceiveAll(const Descriptor& socket, void* to, size_t bytes) {
  for (size_t done = 0; done < bytes;) {
    const ssize_t count = recv(socket.get(), static_cast<uint8_t*>(to) + done, bytes - done, 0);
    if (count == 0 || (count < 0 && errno != EINTR)) return false;
    if (count > 0) done += static_cast<size_t>(count);
  }
  return true;
}

}  // namespace

std::vector<std::string> VariablesForHelper() {
  std::vector<std::string> variables;
  for (char** variable = environ; *variable; variable++) {
    const std::string_view text(*variable);
    // What the user preloads is meant for the client, and may itself be Sealring. Node would parse the extra
    // certificates at its start, and the helper trusts none.
    const bool is_clients_own = text.starts_with("LD_PRELOAD=") || text.starts_with("NODE_OPTIONS=") ||
                                text.starts_with("NODE_EXTRA_CA_CERTS=");
    if (!is_clients_own) variables.emplace_back(text);
  }
  return variables;
}

HelperProcess::HelperProcess(const std::string& node, const std::string& script) {
  const Descriptor their_requests = Pair(requests_), their_commands = Pair(commands_);
  std::vector<std::string> variables = VariablesForHelper();
  std::vector<char*> environment;
  for (std::string& variable : variables) environment.push_back(variable.data());
  environment.push_back(nullptr);
  // Planning makes little garbage, so a small young generation saves memory at no cost.
  const char* const argv[] = {node.c_str(), "--max-semi-space-size=1", script.c_str(), nullptr};

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, their_requests.get(), kRequests);
  posix_spawn_file_actions_adddup2(&actions, their_commands.get(), kCommands);
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  CloseTheRest(actions);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t none;
  sigemptyset(&none);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
  const int error = posix_spawnp(&pid_, argv[0], &actions, &attributes, const_cast<char**>(argv), environment.data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error == 0) return;
  const std::string problem = error == ENOENT ? "was not found" : std::string("did not start: ") + std::strerror(error);
  throw Failure(Code::kConfig, "Sealring needs Node.js 20.19 or later on the PATH, and `" + node + "` " + problem);
}

bool HelperProcess::Send(const Descriptor& socket, std::span<const uint8_t> bytes) {
  const auto length = static_cast<uint32_t>(bytes.size());
  std::vector<uint8_t> packet(sizeof length + length);
  std::memcpy(packet.data(), &length, sizeof length);
  std::memcpy(packet.data() + sizeof length, bytes.data(), length);
  for (std::span<const uint8_t> rest = packet; !rest.empty();) {
    const ssize_t count = send(socket.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (count < 0 && errno != EINTR) return false;
    if (count > 0) rest = rest.subspan(static_cast<size_t>(count));
  }
  return true;
}

bool HelperProcess::ReceiveCommand(std::vector<uint8_t>& command) const {
  uint32_t length = 0;
  if (!ReceiveAll(commands_, &length, sizeof length)) return false;
  command.resize(length);
  return ReceiveAll(commands_, command.data(), length);
}

void HelperProcess::HangUp() const {
  for (const Descriptor* socket : {&requests_, &commands_}) shutdown(socket->get(), SHUT_RDWR);
}

std::string HelperProcess::Reap() const {
  int status = 0;
  // The client may reap its children itself.
  if (waitpid(pid_, &status, 0) != pid_) return "has ended";
  if (WIFSIGNALED(status)) return "was killed by signal " + std::to_string(WTERMSIG(status));
  return "exited with status " + std::to_string(WEXITSTATUS(status));
}

}  // namespace sealring
