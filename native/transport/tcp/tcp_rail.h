// The socket rail: the connections that leave through one network interface. They are made when first needed, so a rank
// has sockets only for the peers that it uses.
#pragma once

#include "transport/rail_set.h"
#include "transport/tcp/tcp_carrier.h"

namespace sealring {

class TcpRail final : public Rail {
 public:
  TcpRail(std::string name, std::shared_ptr<TcpWorld> world, RailSet& rails, BufferPool& pool, RailListener& listener)
      : Rail(std::move(name), pool, listener), world_(std::move(world)), rails_(rails) {}

  void AddPath(const Path& path);
  // Begins to connect without waiting for a message to send.
  void Connect(uint32_t peer, uint8_t path) { paths_.at({peer, path}).front()->Connect(); }
  bool awaits_lifelines() const { return std::ranges::any_of(with_lifelines_, &TcpCarrier::awaits_lifeline); }

  void Send(int peer, Message message) override;
  bool Poll() override;
  void Tick(double now) override;
  void ListDescriptors(std::vector<pollfd>& descriptors) const override;
  bool IsAwaitable() const override;
  void AwaitWholeSegments(bool on) override;
  bool IsRelaying() const override { return world_->inbox.relay().is_splicing(); }

 private:
  using Carriers = std::vector<std::unique_ptr<TcpCarrier>>;

  TcpCarrier& CarrierOf(const Path& path, size_t stream);
  void Admit(Caller caller);
  bool AdvanceDials(Carrier::Dialling dialling, double now);
  bool PollConnections();
  void WidenLongPaths();

  const std::shared_ptr<TcpWorld> world_;
  RailSet& rails_;
  std::map<std::pair<uint32_t, uint8_t>, Carriers> paths_;  // By peer and path.
  TcpCarrier::Lists lists_;
  std::vector<TcpCarrier*> with_lifelines_;
  std::vector<pollfd> ready_;
  double next_widening_ = 0;
};

}  // namespace sealring
