#include "transport/plugin_rail.h"

namespace sealring {

PluginRail::PluginRail(std::string name, const RailPlugin& plugin, int size, BufferPool& pool, RailListener& listener)
    : Rail(std::move(name), pool, listener), plugin_(plugin), arrivals_(size) {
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
      .report_lost =
          [](void* self, int peer, const char* cause) {
            Serve(self, [&](PluginRail& rail) { rail.listener_.OnPeerLost(rail, peer, cause); });
          },
      .fail =
          [](void* self, int code, const char* message) {
            Serve(self, [&](PluginRail& rail) { rail.failure_.emplace(static_cast<Code>(code), message); });
          },
      .abandon_buffers = [](void* self) { static_cast<PluginRail*>(self)->pool_.Abandon(); },
  };
}

Loan* PluginRail::Lend(Message message) {
  if (free_slots_.empty()) free_slots_.push_back(&slots_.emplace_back());
  Slot& slot = *free_slots_.back();
  free_slots_.pop_back();
  slot.data = const_cast<uint8_t*>(message.bytes.data());
  slot.bytes = message.bytes.size();
  const auto slab = slabs_.lower_bound(slot.data);
  slot.slab = slab == slabs_.end() ? nullptr : slab->second;
  slot.message = std::move(message);
  return &slot;
}

Message PluginRail::Reclaim(Loan* loan) {
  free_slots_.push_back(static_cast<Slot*>(loan));
  return std::move(free_slots_.back()->message);
}

void PluginRail::Receive(int from, Message message) {
  arrivals_.at(from)++;
  listener_.OnMessage(*this, from, std::move(message));
}

void PluginRail::ThrowAnyFailure() {
  if (failure_) throw *std::exchange(failure_, std::nullopt);
}

void PluginRail::Send(int peer, Message message) {
  plugin_.send(plugin_.rail, peer, Lend(std::move(message)));
  ThrowAnyFailure();
}

bool PluginRail::Poll() {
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
