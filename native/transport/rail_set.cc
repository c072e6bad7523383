#include "transport/rail_set.h"

#include <algorithm>

#include "failure.h"

namespace sealring {

RailSet::RailSet(int size, BufferPool& pool, Trace& trace) : pool_(pool), trace_(trace), routes_(size) {
  pool.OnSlab([this](const Pages& slab) {
    for (Entry& entry : rails_) entry.rail->Register(slab);
  });
}

size_t RailSet::Add(std::unique_ptr<Rail> rail) {
  for (const Pages& slab : pool_.slabs()) rail->Register(slab);
  rails_.push_back({std::move(rail)});
  return rails_.size() - 1;
}

void RailSet::SetRoutes(const std::vector<std::vector<uint32_t>>& routes, const std::vector<uint32_t>& control,
                        const std::vector<uint32_t>& polled) {
  const auto exist = [&](const std::vector<uint32_t>& indexes) {
    return !indexes.empty() && std::ranges::max(indexes) < rails_.size();
  };
  Require(routes.size() == routes_.size() && std::ranges::all_of(routes, exist) && exist(polled) &&
              control.size() == routes.size() && exist(control),
          "no such rail");
  for (size_t peer = 0; peer < routes.size(); peer++) {
    routes_[peer].rails = routes[peer];
    routes_[peer].control = control[peer];
  }
  polled_ = polled;
}

size_t RailSet::IndexOf(const Rail& rail) const {
  return std::ranges::find(rails_, &rail, [](const Entry& entry) { return entry.rail.get(); }) - rails_.begin();
}

bool RailSet::Carries(const Rail& rail, int peer) const {
  const size_t index = IndexOf(rail);
  return index == routes_[peer].control || std::ranges::count(routes_[peer].rails, index) > 0;
}

void RailSet::Send(int peer, Message message) {
  Route& route = routes_[peer];
  if (route.rails.size() == 1 || message.bytes.size() <= BufferPool::kSmallBytes) {
    return SendFrame(route.rails[route.turn++ % route.rails.size()], peer, std::move(message));
  }
  const bool listed = !route.backlog.empty();
  route.backlog.push_back(std::move(message));
  if (listed) return;
  Drain(peer);
  if (!route.backlog.empty()) backlogged_.push_back(peer);
}

void RailSet::SendOn(size_t index, int peer, Message message) {
  MarkReached(peer);
  at(index).Send(peer, std::move(message));
}

void RailSet::SendFrame(size_t index, int peer, Message message) {
  rails_[index].sent_bytes += message.bytes.size();
  const auto span = trace_.Measure(Activity::kSend, index, message.bytes.size());
  SendOn(index, peer, std::move(message));
}

bool RailSet::Drain(int peer) {
  Route& route = routes_[peer];
  size_t sent = 0;
  for (size_t refusals = 0; sent < route.backlog.size() && refusals < route.rails.size();) {
    const uint32_t index = route.rails[route.turn++ % route.rails.size()];
    if (at(index).IsBackedUp(peer)) {
      refusals++;
    } else {
      refusals = 0;
      SendFrame(index, peer, std::move(route.backlog[sent++]));
    }
  }
  route.backlog.erase(route.backlog.begin(), route.backlog.begin() + static_cast<ptrdiff_t>(sent));
  return sent > 0;
}

bool RailSet::PollFrames() {
  bool moved = false;
  for (const uint32_t index : polled_) moved |= at(index).Poll();
  std::erase_if(backlogged_, [&](int peer) {
    moved |= Drain(peer);
    return routes_[peer].backlog.empty();
  });
  return moved;
}

bool RailSet::PollAll() {
  if (rails_.empty()) return false;
  bool moved = PollFrames();
  for (uint32_t index = 0; index < rails_.size(); index++) {
    if (std::ranges::find(polled_, index) == polled_.end()) moved |= at(index).Poll();
  }
  return moved;
}

void RailSet::Wait(double seconds, int alarm) {
  descriptors_.assign({{alarm, POLLIN, 0}});
  for (const Entry& entry : rails_) entry.rail->ListDescriptors(descriptors_);
  const timespec limit{0, static_cast<long>(seconds * 1e9)};
  for (const Entry& entry : rails_) entry.rail->AwaitWholeSegments(true);
  ppoll(descriptors_.data(), descriptors_.size(), &limit, nullptr);
  for (const Entry& entry : rails_) entry.rail->AwaitWholeSegments(false);
}

bool RailSet::IsAwaitable() const {
  return !rails_.empty() && std::ranges::all_of(polled_, [&](uint32_t index) { return at(index).IsAwaitable(); });
}

}  // namespace sealring
