#pragma once

#include <memory>

#include "engine/trace.h"
#include "transport/rail.h"

namespace sealring {

// All of a rank's rails, and the choice among them for each message.
class RailSet {
 public:
  // The first rail added. It reaches every rank, and carries control messages and whatever has no other route.
  static constexpr size_t kBaseRail = 0;

  RailSet(int size, BufferPool& pool, Trace& trace);
  ~RailSet() { pool_.OnSlab(nullptr); }

  size_t count() const { return rails_.size(); }
  Rail& at(size_t index) const { return *rails_.at(index).rail; }
  uint64_t sent_bytes(size_t index) const { return rails_.at(index).sent_bytes; }

  size_t Add(std::unique_ptr<Rail> rail);
  // `routes[peer]` lists the rails that carry frames to that peer. `polled` are those on which frames may arrive.
  void SetRoutes(const std::vector<std::vector<uint32_t>>& routes, const std::vector<uint32_t>& polled);
  bool Carries(const Rail& rail, int peer) const;

  // Small messages go round-robin. Large ones go to whichever rail has room first, so a faster rail takes more.
  void Send(int peer, Message message);
  void SendOn(size_t index, int peer, Message message);

  bool PollFrames();
  bool PollAll();

 private:
  struct Entry {
    std::unique_ptr<Rail> rail;
    uint64_t sent_bytes = 0;
  };
  struct Route {
    std::vector<uint32_t> rails{kBaseRail};
    size_t turn = 0;
    std::vector<Message> backlog;
  };

  bool Drain(int peer);

  BufferPool& pool_;
  Trace& trace_;
  std::vector<Entry> rails_;
  std::vector<Route> routes_;
  std::vector<uint32_t> polled_{kBaseRail};
  std::vector<int> backlogged_;
};

}  // namespace sealring
