#include "transport/plugin_carrier.h"

#include "transport/plugin_rail.h"

namespace sealring {
namespace {

// Paths over sockets have the numbers below.
constexpr uint32_t kFirstPath = 256;

}  // namespace

PluginCarrier::PluginCarrier(PluginRail& rail, size_t rail_index, int peer, Peering& peering, uint32_t path,
                             bool is_striped)
    : rail_(rail),
      peer_(peer),
      is_striped_(is_striped),
      peering_(peering),
      strand_(peering.channel().AddStrand((kFirstPath + path) * kStrandsPerPath, rail_index, rail.name(), *this)) {}

void PluginCarrier::SetDialling(Dialling dialling) {
  if (dialling != Dialling::kNo && !std::exchange(is_due_, true)) rail_.OpenSoon(*this);
}

void PluginCarrier::Open() {
  if (strand_.ledger.was_opened()) return;
  if (peering_.channel().Accept(strand_, 1, 0)) return peering_.OnConnected(strand_);
  peering_.channel().OnDialFailed(strand_, "the other end gave the connection up");
}

void PluginCarrier::Receive(Message message) {
  arrivals_++;
  Open();
  peering_.Receive(strand_, std::move(message));
}

void PluginCarrier::OnLost(const std::string& cause) {
  Open();
  peering_.channel().OnBroken(strand_, cause);
}

void PluginCarrier::Write(Message message, Message report) {
  for (Message* each : {&message, &report}) {
    if (!each->bytes.empty()) rail_.Send(peer_, std::move(*each), &unsent_bytes_);
  }
}

void PluginCarrier::Close() { rail_.StopWaitingFor(&unsent_bytes_); }

// With no other strand to leave messages for, the plug-in may as well queue them.
bool PluginCarrier::HasRoom() const { return !is_striped_ || !rail_.IsBackedUp(peer_); }

}  // namespace sealring
