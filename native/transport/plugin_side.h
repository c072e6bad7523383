// The plug-in's side of transport/plugin.h: a base class for its rail, and the way to hand that to the core.
#pragma once

#include "binding/values.h"
#include "transport/plugin.h"

namespace sealring {

class PluggedRail {
 public:
  virtual ~PluggedRail() = default;

  // Gives the rail to JavaScript, which passes it to the engine's `addPluginRail`. The engine owns it from then on.
  static Napi::Value Export(Napi::Env env, std::unique_ptr<PluggedRail> owned) {
    PluggedRail* rail = owned.release();
    rail->functions_ = {
        .rail = rail,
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
    return Napi::External<RailPlugin>::New(env, &rail->functions_);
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

  RailPlugin functions_{};
};

}  // namespace sealring
