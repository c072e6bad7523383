// The Unix socket at which `sealring status` asks. src/status/ask.ts is the other side.
//
// A caller is greeted with one byte, which shows that this rank is awake. If it then sends a byte, it gets one value,
// and the connection closes. Nothing here blocks, so it is served from the engine's tick.
#pragma once

#include <list>

#include "commands/value.h"
#include "descriptor.h"

namespace sealring {

class Desk {
 public:
  // The folder of `path` must admit only this user. Whoever made the folder removes the socket.
  explicit Desk(const std::string& path);

  // Greets, reads and writes. Gives the time of the oldest question that awaits an answer, or infinity.
  double Serve(double now);
  // Answers the questions that were put by `asked_by`.
  void Answer(double asked_by, const Value& answer);

 private:
  struct Caller {
    Descriptor socket;
    double came_at, asked_at = INFINITY;
    std::vector<uint8_t> answer{};
    size_t written = 0;
  };

  void Admit(double now);
  // False once it is done with the caller.
  static bool Attend(Caller& caller, double now);

  Descriptor listener_;
  std::list<Caller> callers_;
};

}  // namespace sealring
