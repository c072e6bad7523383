#pragma once

#include <memory>

#include "trace.h"
#include "transport/rail.h"

namespace sealring {

// All of a rank's rails, and the choice among them for each message.
class RailSet {
 public:
  RailSet(int size, BufferPool& pool, Trace& trace);
  ~RailSet() { pool_.OnSlab(nullptr); }

  size_t count() const { return rails_.size(); }
  Rail& at(size_t index) const { return *rails_.at(index).rail; }
  uint64_t sent_bytes(size_t index) const { return rails_.at(index).sent_bytes; }

  size_t Add(std::unique_ptr<Rail> rail);
  // `routes[peer]` lists the rails that carry frames to that peer, and `control[peer]` is the one for control messages.
  // `polled` are those on which frames may arrive. Until this is called, the first rail serves for all.
  void SetRoutes(const std::vector<std::vector<uint32_t>>& routes, const std::vector<uint32_t>& control,
                 const std::vector<uint32_t>& polled);
  size_t IndexOf(const Rail& rail) const;
  size_t ControlRail(int peer) const { return routes_[peer].control; }
  bool Carries(const Rail& rail, int peer) const;
  // Whether this rank has sent `peer` anything, or has a connection to it.
  bool HasReached(int peer) const { return routes_[peer].reached; }
  void MarkReached(int peer) { routes_[peer].reached = true; }

  // Small messages go round-robin. Large ones go to whichever rail has room first, so a faster rail takes more.
  void Send(int peer, Message message);
  // For control messages, which `sent_bytes` and the trace leave out: heartbeats would make them grow with time.
  void SendOn(size_t index, int peer, Message message);

  bool PollFrames();
  bool PollAll();
  // Sleeps for this long, or until a socket that carries frames is ready, or `alarm` is readable.
  void Wait(double seconds, int alarm = -1);
  // Whether Wait() ends for anything that a rail of frames has to do.
  bool IsAwaitable() const;

 private:
  struct Entry {
    std::unique_ptr<Rail> rail;
    uint64_t sent_bytes = 0;
  };
  struct Route {
    std::vector<uint32_t> rails{0};
    uint32_t control = 0;
    bool reached = false;
    size_t turn = 0;
    std::vector<Message> backlog;
  };

  void SendFrame(size_t index, int peer, Message message);
  bool Drain(int peer);

  BufferPool& pool_;
  Trace& trace_;
  std::vector<Entry> rails_;
  std::vector<Route> routes_;
  std::vector<uint32_t> polled_{0};
  std::vector<pollfd> descriptors_;
  std::vector<int> backlogged_;
};

}  // namespace sealring
