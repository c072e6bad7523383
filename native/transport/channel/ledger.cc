#include "transport/channel/ledger.h"

#include "failure.h"

namespace sealring {

uint32_t Ledger::Propose(bool odd) {
  newest_ += newest_ % 2 == odd ? 2 : 1;
  closed_through_ = newest_ - 1;
  return newest_;
}

void Ledger::Learn(const Standing& theirs, Queue<Message>& unreceived) {
  const bool is_final = theirs.closed_through >= generation_;
  if (theirs.received > sent_ || (is_final && theirs.received < acknowledged_)) {
    throw Failure(Code::kIntegrity, "the two ends of a connection disagree on what it carried");
  }
  while (acknowledged_ < theirs.received) {
    // Several segments may share a message, and only some of them have arrived.
    auto& bytes = kept_.front().bytes;
    const size_t arrived = std::min<uint64_t>(bytes.size(), theirs.received - acknowledged_);
    acknowledged_ += arrived;
    bytes = bytes.subspan(arrived);
    if (bytes.empty()) kept_.TakeFront();
  }
  if (!is_final) return;
  while (!kept_.empty()) unreceived.Push(kept_.TakeFront());
  sent_ = acknowledged_;
  closed_through_ = std::max(closed_through_, theirs.closed_through);
  newest_ = std::max(newest_, closed_through_);
}

}  // namespace sealring
