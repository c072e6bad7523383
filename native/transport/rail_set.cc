#include "transport/rail_set.h"

#include <algorithm>

#include "failure.h"
#include "transport/channel/peering.h"
#include "transport/path_status.h"

namespace sealring {
namespace {

constexpr double kCheckSeconds = 0.05;
constexpr double kLastWordsSeconds = 3;

}  // namespace

RailSet::RailSet(uint32_t size, PeeringServices services) : routes_(size), shared_(std::move(services)) {
  shared_.pool.OnSlab([this](const Pages& slab) {
    for (const auto& rail : shared_.rails) rail->Register(slab);
  });
}

RailSet::~RailSet() { shared_.pool.OnSlab(nullptr); }

size_t RailSet::Add(std::unique_ptr<Rail> rail) {
  for (const Pages& slab : shared_.pool.slabs()) rail->Register(slab);
  shared_.rails.push_back(std::move(rail));
  return count() - 1;
}

Peering& RailSet::PeeringWith(uint32_t peer) {
  Require(peer < routes_.size() && peer != shared_.rank, "no such peer");
  auto& peering = routes_[peer].peering;
  if (!peering) peerings_.push_back((peering = std::make_unique<Peering>(peer, shared_)).get());
  return *peering;
}

bool RailSet::HasStrand(int peer, size_t rail) const {
  const auto& peering = routes_[peer].peering;
  return peering && std::ranges::count(peering->channel().strands(), rail, &Strand::rail) > 0;
}

void RailSet::SetRoutes(const std::vector<std::vector<uint32_t>>& routes, const std::vector<uint32_t>& control,
                        const std::vector<uint32_t>& polled) {
  const auto exist = [&](const std::vector<uint32_t>& indexes) {
    return !indexes.empty() && std::ranges::max(indexes) < count();
  };
  Require(routes.size() == routes_.size() && std::ranges::all_of(routes, exist) && exist(polled) &&
              control.size() == routes.size() && exist(control),
          "no such rail");
  for (size_t peer = 0; peer < routes.size(); peer++) {
    Route& route = routes_[peer];
    route.control = control[peer];
    route.rail = routes[peer].front();
    if (!HasStrand(static_cast<int>(peer), *route.rail)) continue;
    route.rail.reset();
    route.peering->channel().Prefer(routes[peer]);
  }
  shared_.polled = polled;
}

size_t RailSet::IndexOf(const Rail& rail) const {
  return std::ranges::find(shared_.rails, &rail, &std::unique_ptr<Rail>::get) - shared_.rails.begin();
}

bool RailSet::Carries(const Rail& rail, int peer) const {
  const size_t index = IndexOf(rail);
  return index == routes_[peer].control || index == routes_[peer].rail || HasStrand(peer, index);
}

uint64_t RailSet::SignsOfLife(uint32_t peer) const { return routes_[peer].peering->signs_of_life(); }

bool RailSet::IsRefusedBy(uint32_t peer) const {
  return routes_[peer].peering && routes_[peer].peering->channel().is_refused();
}

bool RailSet::IsConnecting() const {
  return std::ranges::any_of(peerings_, [](Peering* peering) { return peering->channel().is_connecting(); });
}

bool RailSet::IsAwaitedAsRelay() const {
  if (!relays_until_) relays_until_ = Now() + kLastWordsSeconds;
  return Now() < relays_until_ && std::ranges::any_of(shared_.rails, &Rail::IsRelaying);
}

void RailSet::Send(int peer, Message message) {
  Route& route = routes_[peer];
  route.reached = true;
  if (!route.rail) return route.peering->channel().SendFrame(std::move(message));
  route.sent_bytes += message.bytes.size();
  const auto span = shared_.trace.Measure(Activity::kSend, *route.rail, message.bytes.size());
  at(*route.rail).Send(peer, std::move(message));
}

void RailSet::SendOn(size_t index, int peer, Message message) {
  MarkReached(peer);
  if (HasStrand(peer, index)) return routes_[peer].peering->channel().SendControl(std::move(message));
  at(index).Send(peer, std::move(message));
}

bool RailSet::PollChannels() {
  bool moved = false;
  for (size_t i = 0; i < shared_.busy.size(); i++) moved |= shared_.busy[i]->channel().Poll();
  std::erase_if(shared_.busy, [](Peering* peering) { return !peering->StaysBusy(); });
  return moved;
}

bool RailSet::PollFrames() {
  bool moved = false;
  // A rail that stood by joins the list when it connects.
  for (size_t i = 0; i < shared_.polled.size(); i++) moved |= at(shared_.polled[i]).Poll();
  return (!shared_.busy.empty() && PollChannels()) || moved;
}

bool RailSet::PollAll() {
  if (count() == 0) return false;
  bool moved = PollFrames();
  for (uint32_t index = 0; index < count(); index++) {
    if (std::ranges::count(shared_.polled, index) == 0) moved |= at(index).Poll();
  }
  return moved;
}

void RailSet::Tick(double now) {
  if (now >= next_check_) {
    next_check_ = now + kCheckSeconds;
    for (Peering* peering : peerings_) peering->channel().Tick();
  }
  for (const auto& rail : shared_.rails) rail->Tick(now);
  PollChannels();
}

void RailSet::Wait(double seconds, int alarm) {
  descriptors_.assign({{alarm, POLLIN, 0}});
  for (const auto& rail : shared_.rails) rail->ListDescriptors(descriptors_);
  const timespec limit{0, static_cast<long>(seconds * 1e9)};
  for (const auto& rail : shared_.rails) rail->AwaitWholeSegments(true);
  ppoll(descriptors_.data(), descriptors_.size(), &limit, nullptr);
  for (const auto& rail : shared_.rails) rail->AwaitWholeSegments(false);
}

bool RailSet::IsAwaitable() const {
  return count() > 0 && std::ranges::all_of(shared_.polled, [&](uint32_t index) { return at(index).IsAwaitable(); });
}

uint64_t RailSet::sent_bytes(size_t index) const {
  uint64_t bytes = 0;
  for (const Route& route : routes_) {
    if (route.rail == index) bytes += route.sent_bytes;
    if (!route.peering) continue;
    for (const auto& strand : route.peering->channel().strands())
      bytes += strand->rail == index ? strand->sent_bytes : 0;
  }
  return bytes;
}

std::vector<PathStatus> RailSet::Paths() const {
  std::vector<PathStatus> paths;
  for (uint32_t peer = 0; peer < routes_.size(); peer++) {
    const Route& route = routes_[peer];
    if (route.rail && route.sent_bytes > 0)
      paths.push_back(
          {.peer = peer, .rail = *route.rail, .name = at(*route.rail).name(), .sent_bytes = route.sent_bytes});
    if (route.peering) ListPaths(peer, route.peering->channel(), paths);
  }
  return paths;
}

}  // namespace sealring
