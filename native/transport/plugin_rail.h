// The core's side of transport/plugin.h: a plug-in's rail, as the engine sees every rail.
#pragma once

#include <map>
#include <optional>

#include "failure.h"
#include "transport/plugin.h"
#include "transport/rail.h"

namespace sealring {

class PluginRail final : public Rail {
 public:
  PluginRail(std::string name, const RailPlugin& plugin, int size, BufferPool& pool, RailListener& listener);
  ~PluginRail() override { plugin_.destroy(plugin_.rail); }

  void Send(int peer, Message message) override;
  bool Poll() override;
  bool IsBackedUp(int peer) const override { return plugin_.is_backed_up(plugin_.rail, peer); }
  uint64_t Arrivals(int peer) const override { return arrivals_[peer]; }
  void SetPeerAddress(int peer, std::span<const uint8_t> address) override;
  void Register(const Pages& slab) override;

 private:
  struct Slot : Loan {
    Message message;
  };

  template <class Work>
  static void Serve(void* self, Work work);
  CoreServices Services();
  Loan* Lend(Message message);
  Message Reclaim(Loan* loan);
  void Receive(int from, Message message);
  void ThrowAnyFailure();

  const RailPlugin plugin_;
  std::deque<Slot> slots_;
  std::vector<Slot*> free_slots_;
  std::map<const uint8_t*, void*, std::greater<>> slabs_;
  std::vector<uint64_t> arrivals_;
  std::optional<Failure> failure_;
};

}  // namespace sealring
