// Carries one strand over a plug-in's rail, which must deliver one peer's messages in the order of sending.
//
// A plug-in connects by itself, so both ends open generation 1 without a hello. Once that is closed the strand stays
// so, and the channel goes on over its others.
#pragma once

#include "transport/channel/peering.h"

namespace sealring {

class PluginRail;

class PluginCarrier final : public Carrier {
 public:
  PluginCarrier(PluginRail& rail, size_t rail_index, int peer, Peering& peering, uint32_t path, bool is_striped);

  void Receive(Message message);
  void OnLost(const std::string& cause);
  // Opens the strand, unless it has been open before.
  void Open();

  void Write(Message message, Message report) override;
  bool HasRoom() const override;
  void Close() override;
  void SetDialling(Dialling dialling) override;
  bool CanReconnect() const override { return false; }
  Flow MeasureFlow(double) override { return {unsent_bytes_}; }
  Health Inspect(double) override { return {.arrivals = arrivals_}; }

 private:
  PluginRail& rail_;
  const int peer_;
  const bool is_striped_;
  Peering& peering_;
  Strand& strand_;
  size_t unsent_bytes_ = 0;
  uint64_t arrivals_ = 0;
  bool is_due_ = false;
};

}  // namespace sealring
