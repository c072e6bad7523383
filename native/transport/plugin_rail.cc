#include "transport/plugin_rail.h"

namespace sealring {

PluginRail::PluginRail(std::string name, const RailPlugin& plugin, int size, BufferPool& pool, RailListener& listener)
    : Rail(std::move(name), pool, listener), plugin_(plugin), carriers_(size) {
  const CoreServices services = Services();
  plugin_.start(plugin_.rail, &services);
}

// Nothing may be thrown through the plug-in's frames, so a failure waits until the plug-in has returned.
template <class Work>
void PluginRail::Serve(void* self, Work work) {
  auto& rail = *static_cast<PluginRail*>(self);
  try {
    work(rail);
  } catch (const Failure& failure) {
    rail.failure_ = failure;
  } catch (const std::exception& error) {
    rail.failure_.emplace(Code::kConfig, error.what());
  }
}

CoreServices PluginRail::Services() {
  return {
      .core = this,
      .largest_message = pool_.largest_message(),
      .take =
          [](void* self, size_t bytes) {
            Loan* loan = nullptr;
            Serve(self, [&](PluginRail& rail) {
              const Buffer buffer = rail.pool_.Take(bytes);
              loan = rail.Lend({buffer, {buffer.data(), bytes}, {}});
            });
            return loan;
          },
      .release = [](void* self, Loan* loan) { Serve(self, [&](PluginRail& rail) { rail.Reclaim(loan); }); },
      .deliver =
          [](void* self, int from, Loan* loan, size_t bytes) {
            Serve(self, [&](PluginRail& rail) {
              Message message = rail.Reclaim(loan);
              message.bytes = message.bytes.first(bytes);
              rail.Receive(from, std::move(message));
            });
          },
      .show = [](void* self, int from, const uint8_t* data,
                 size_t bytes) { Serve(self, [&](PluginRail& rail) {
                                   rail.Receive(from, {{}, {data, bytes}, {}});
                                 }); },
      .report_garbage = [](void* self,
                           int from) { Serve(self, [&](PluginRail& rail) { rail.listener_.OnGarbage(rail, from); }); },
      .report_lost = [](void* self, int peer,
                        const char* cause) { Serve(self, [&](PluginRail& rail) { rail.OnLost(peer, cause); }); },
      .fail =
          [](void* self, int code, const char* message) {
            Serve(self, [&](PluginRail& rail) { rail.failure_.emplace(static_cast<Code>(code), message); });
          },
      .abandon_buffers = [](void* self) { static_cast<PluginRail*>(self)->pool_.Abandon(); },
  };
}

void PluginRail::AddStrand(RailSet& rails, uint32_t peer, uint32_t path, bool is_striped) {
  Require(!carriers_.at(peer), "that strand exists already");
  carriers_[peer] =
      std::make_unique<PluginCarrier>(*this, rails.IndexOf(*this), peer, rails.PeeringWith(peer), path, is_striped);
}

Loan* PluginRail::Lend(Message message, size_t* unsent_bytes) {
  if (free_slots_.empty()) free_slots_.push_back(&slots_.emplace_back());
  Slot& slot = *free_slots_.back();
  free_slots_.pop_back();
  slot.data = const_cast<uint8_t*>(message.bytes.data());
  slot.bytes = message.bytes.size();
  const auto slab = slabs_.lower_bound(slot.data);
  slot.slab = slab == slabs_.end() ? nullptr : slab->second;
  slot.message = std::move(message);
  slot.unsent_bytes = unsent_bytes;
  if (unsent_bytes) *unsent_bytes += slot.bytes;
  return &slot;
}

Message PluginRail::Reclaim(Loan* loan) {
  Slot& slot = *free_slots_.emplace_back(static_cast<Slot*>(loan));
  if (slot.unsent_bytes) *slot.unsent_bytes -= slot.message.bytes.size();
  return std::move(slot.message);
}

void PluginRail::Receive(int from, Message message) {
  if (const auto& carrier = carriers_.at(from)) return carrier->Receive(std::move(message));
  listener_.OnMessage(*this, from, std::move(message));
}

void PluginRail::OnLost(int peer, const std::string& cause) {
  if (const auto& carrier = carriers_.at(peer)) return carrier->OnLost(cause);
  listener_.OnPeerLost(*this, peer, cause);
}

void PluginRail::ThrowAnyFailure() {
  if (failure_) throw *std::exchange(failure_, std::nullopt);
}

void PluginRail::Send(int peer, Message message, size_t* unsent_bytes) {
  plugin_.send(plugin_.rail, peer, Lend(std::move(message), unsent_bytes));
  ThrowAnyFailure();
}

void PluginRail::StopWaitingFor(const size_t* unsent_bytes) {
  for (Slot& slot : slots_) {
    if (slot.unsent_bytes == unsent_bytes) slot.message.ticket = {};
  }
}

bool PluginRail::Poll() {
  for (PluginCarrier* carrier : std::exchange(due_, {})) carrier->Open();
  const bool moved = plugin_.poll(plugin_.rail);
  ThrowAnyFailure();
  return moved;
}

void PluginRail::SetPeerAddress(int peer, std::span<const uint8_t> address) {
  plugin_.set_peer_address(plugin_.rail, peer, address.data(), address.size());
  ThrowAnyFailure();
}

void PluginRail::Register(const Pages& slab) {
  slabs_[slab.data()] = plugin_.register_slab(plugin_.rail, slab.data(), slab.size());
  ThrowAnyFailure();
}

}  // namespace sealring
