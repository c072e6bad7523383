#include "transport/tcp/tcp_rail.h"

#include <algorithm>

#include "clock.h"
#include "failure.h"

namespace sealring {
namespace {

// Up to this many sockets are simply read in turn, which saves asking the kernel which are ready.
constexpr size_t kFewConnections = 2;

constexpr double kWideningSeconds = 0.25;

}  // namespace

void TcpRail::AddPath(const Path& path) {
  TcpCarrier& carrier = CarrierOf(path, 0);
  if (path.has_lifeline) with_lifelines_.push_back(&carrier);
  world_->rail_of_path[{path.peer, path.number}] = this;
}

TcpCarrier& TcpRail::CarrierOf(const Path& path, size_t stream) {
  Peering& peering = rails_.PeeringWith(path.peer);
  Carriers& carriers = paths_[{path.peer, path.number}];
  while (carriers.size() <= stream) {
    const std::string label = path.relay ? name() + " through " + RankName(*path.relay) : name();
    carriers.push_back(std::make_unique<TcpCarrier>(*world_, lists_, path, carriers.size(), peering,
                                                    rails_.IndexOf(*this), label, pool_));
  }
  return *carriers[stream];
}

void TcpRail::Send(int peer, Message) {
  throw Failure(Code::kConfig, "the rail " + name() + " has no path to " + RankName(peer));
}

void TcpRail::ListDescriptors(std::vector<pollfd>& descriptors) const {
  for (TcpCarrier* carrier : lists_.open) {
    const auto events = static_cast<short>(POLLIN | (carrier->HasRoom() ? 0 : POLLOUT));
    descriptors.push_back({carrier->connection().socket().get(), events, 0});
  }
}

bool TcpRail::IsAwaitable() const {
  return std::ranges::count(lists_.dialling, Carrier::Dialling::kUrgently, &TcpCarrier::dialling) == 0;
}

void TcpRail::AwaitWholeSegments(bool on) {
  for (TcpCarrier* carrier : lists_.open) carrier->connection().AwaitWholeSegment(on);
}

bool TcpRail::Poll() {
  bool moved = false;
  if (world_->inbox.has_callers()) {
    for (Caller& caller : world_->inbox.Take()) {
      const auto rail = world_->rail_of_path.find({caller.hello.from, caller.hello.path});
      if (rail != world_->rail_of_path.end()) rail->second->Admit(std::move(caller));
    }
    moved = true;
  }
  if (!lists_.dialling.empty()) moved |= AdvanceDials(Carrier::Dialling::kUrgently, Now());
  return PollConnections() || moved;
}

void TcpRail::Admit(Caller caller) {
  const Hello& hello = caller.hello;
  if (hello.detail >= kStrandsPerPath) return;
  TcpCarrier& carrier = CarrierOf(paths_.at({hello.from, hello.path}).front()->path(), hello.detail);
  if (hello.purpose == Hello::Purpose::kLifeline && std::ranges::count(with_lifelines_, &carrier) == 0)
    with_lifelines_.push_back(&carrier);
  carrier.Admit(std::move(caller));
}

// Whatever happens to one carrier may add others to the lists, so these loops count.
bool TcpRail::AdvanceDials(Carrier::Dialling dialling, double now) {
  bool moved = false;
  for (size_t i = 0; i < lists_.dialling.size(); i++) {
    if (lists_.dialling[i]->dialling() == dialling) moved |= lists_.dialling[i]->AdvanceDial(now);
  }
  std::erase_if(lists_.dialling, [](TcpCarrier* carrier) { return carrier->dialling() == Carrier::Dialling::kNo; });
  return moved;
}

bool TcpRail::PollConnections() {
  const size_t count = lists_.open.size();
  const bool asks = count > kFewConnections;
  if (asks) {
    ready_.clear();
    ListDescriptors(ready_);
    if (poll(ready_.data(), count, 0) <= 0) return false;
  }
  bool moved = false;
  for (size_t i = 0; i < count; i++) {
    if (!asks || ready_[i].revents) moved |= lists_.open[i]->Poll();
  }
  return moved;
}

void TcpRail::Tick(double now) {
  std::erase_if(lists_.open, [](TcpCarrier* carrier) { return !carrier->connection().socket(); });
  AdvanceDials(Carrier::Dialling::kPatiently, now);
  for (TcpCarrier* carrier : with_lifelines_) carrier->TendLifeline(now);
  if (now < next_widening_) return;
  next_widening_ = now + kWideningSeconds;
  WidenLongPaths();
}

// A path whose newest connection spends much of its time against the limit on socket buffers gets another.
void TcpRail::WidenLongPaths() {
  for (auto& [key, carriers] : paths_) {
    const auto is_closed = [](const auto& carrier) { return !carrier->connection().socket(); };
    const auto open = static_cast<size_t>(std::ranges::find_if(carriers, is_closed) - carriers.begin());
    if (open > 0 && open < kStrandsPerPath && carriers[open - 1]->IsBoundByBuffers())
      CarrierOf(carriers.front()->path(), open).Connect();
  }
}

}  // namespace sealring
