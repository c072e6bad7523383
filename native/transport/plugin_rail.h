// The core's side of transport/plugin.h: a plug-in's rail, as the engine sees every rail.
#pragma once

#include <map>
#include <optional>

#include "failure.h"
#include "transport/plugin.h"
#include "transport/plugin_carrier.h"
#include "transport/rail_set.h"

namespace sealring {

class PluginRail final : public Rail {
 public:
  PluginRail(std::string name, const RailPlugin& plugin, int size, BufferPool& pool, RailListener& listener);
  ~PluginRail() override { plugin_.destroy(plugin_.rail); }

  // Makes this rail a strand of the peer's channel. Both ends give the same `path`, before either sends a frame.
  void AddStrand(RailSet& rails, uint32_t peer, uint32_t path, bool is_striped);
  // These four are for the carriers. `unsent_bytes` counts the message until the plug-in gives it back.
  void Send(int peer, Message message, size_t* unsent_bytes);
  // A dead link may never give its messages back, and calls must not wait for that.
  void StopWaitingFor(const size_t* unsent_bytes);
  bool IsBackedUp(int peer) const { return plugin_.is_backed_up(plugin_.rail, peer); }
  void OpenSoon(PluginCarrier& carrier) { due_.push_back(&carrier); }

  void Send(int peer, Message message) override { Send(peer, std::move(message), nullptr); }
  bool Poll() override;
  void SetPeerAddress(int peer, std::span<const uint8_t> address) override;
  void Register(const Pages& slab) override;

 private:
  struct Slot : Loan {
    Message message;
    size_t* unsent_bytes;
  };

  template <class Work>
  static void Serve(void* self, Work work);
  CoreServices Services();
  Loan* Lend(Message message, size_t* unsent_bytes = nullptr);
  Message Reclaim(Loan* loan);
  void Receive(int from, Message message);
  void OnLost(int peer, const std::string& cause);
  void ThrowAnyFailure();

  const RailPlugin plugin_;
  std::deque<Slot> slots_;
  std::vector<Slot*> free_slots_;
  std::map<const uint8_t*, void*, std::greater<>> slabs_;
  std::vector<std::unique_ptr<PluginCarrier>> carriers_;  // By peer.
  std::vector<PluginCarrier*> due_;
  std::optional<Failure> failure_;
};

}  // namespace sealring
