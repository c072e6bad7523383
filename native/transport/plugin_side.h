// The plug-in's side of transport/plugin.h: a base class for its rail, and its entry points.
#pragma once

#include "commands/objects.h"
#include "transport/plugin.h"

namespace sealring {

class PluggedRail {
 public:
  virtual ~PluggedRail() = default;

  // The engine owns the rail from then on.
  static RailPlugin HandOver(std::unique_ptr<PluggedRail> rail) {
    return {
        .rail = rail.release(),
        .start =
            [](void* self, const CoreServices* core) {
              static_cast<PluggedRail*>(self)->core_ = *core;
              Guarded(self, &PluggedRail::Start);
            },
        .send = [](void* self, int peer, Loan* loan) { Guarded(self, &PluggedRail::Send, peer, loan); },
        .poll = [](void* self) { return Guarded(self, &PluggedRail::Poll); },
        .is_backed_up = [](void* self, int peer) { return Guarded(self, &PluggedRail::IsBackedUp, peer); },
        .set_peer_address =
            [](void* self, int peer, const uint8_t* address, size_t bytes) {
              Guarded(self, &PluggedRail::SetPeerAddress, peer, std::span(address, bytes));
            },
        .register_slab = [](void* self, uint8_t* data,
                            size_t bytes) { return Guarded(self, &PluggedRail::Register, std::span(data, bytes)); },
        .destroy = [](void* self) { delete static_cast<PluggedRail*>(self); },
    };
  }

 protected:
  virtual void Start() {}
  virtual void Send(int peer, Loan* loan) = 0;
  virtual bool Poll() = 0;
  virtual bool IsBackedUp(int peer) = 0;
  virtual void SetPeerAddress(int, std::span<const uint8_t>) {}
  virtual void* Register(std::span<uint8_t>) { return nullptr; }

  CoreServices core_{};

 private:
  template <class Result, class... Arguments>
  static Result Guarded(void* self, Result (PluggedRail::*method)(Arguments...), Arguments... arguments) {
    auto& rail = *static_cast<PluggedRail*>(self);
    try {
      return (rail.*method)(arguments...);
    } catch (const Failure& failure) {
      rail.core_.fail(rail.core_.core, static_cast<int>(failure.code), failure.what());
    } catch (const std::exception& error) {
      rail.core_.fail(rail.core_.core, static_cast<int>(Code::kConfig), error.what());
    }
    return Result();
  }
};

// A plug-in's objects. A subclass adds the commands.
class PluginTable : public ObjectTable {
 public:
  // The plug-in's one table, which is never destroyed.
  template <class Table>
  static Table& Instance() {
    static auto* const table = new Table;
    return *table;
  }

  template <class Table>
  static const Plugin* Entry(decltype(Plugin::run_plaintext) run_plaintext = nullptr) {
    static const Plugin kEntry{
        .command =
            [](const uint8_t* command, size_t length, size_t* reply_length) {
              thread_local Value reply;
              reply = Instance<Table>().Answer({command, length});
              *reply_length = reply.bytes().size();
              return reply.bytes().data();
            },
        .take_rail = [](uint32_t handle, RailPlugin* rail) { return Instance<Table>().TakeRail(handle, *rail); },
        .run_plaintext = run_plaintext,
    };
    return &kEntry;
  }

  // Keeps a rail until TypeScript passes this handle to an engine's `addPluginRail`.
  uint32_t Offer(std::unique_ptr<PluggedRail> rail) {
    const std::lock_guard lock(mutex_);
    rails_.emplace(++last_rail_, std::move(rail));
    return last_rail_;
  }

 private:
  bool TakeRail(uint32_t handle, RailPlugin& functions) {
    const std::lock_guard lock(mutex_);
    const auto offered = rails_.extract(handle);
    if (offered) functions = PluggedRail::HandOver(std::move(offered.mapped()));
    return !offered.empty();
  }

  std::mutex mutex_;
  std::map<uint32_t, std::unique_ptr<PluggedRail>> rails_;
  uint32_t last_rail_ = 0;
};

}  // namespace sealring
