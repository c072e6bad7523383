#include "messages/ring_link.h"

#include <cstring>

#include "failure.h"

namespace sealring {
namespace {

constexpr int kMostPacketsPerPoll = 16;
// Short enough that the reader copies one piece out while the writer copies the next one in.
constexpr size_t kPieceBytes = 32 << 10;

class PlainPayload final : public Payload {
 public:
  PlainPayload(const uint8_t* data, size_t bytes) : Payload(bytes), data_(data) {}
  void CopyTo(uint8_t* to) override { std::copy_n(data_, size, to); }
  void Discard() override {}

 private:
  const uint8_t* const data_;
};

}  // namespace

// A record never wraps around, so only one of less than half the ring is sure to fit.
RingLink::RingLink(std::span<uint8_t> outgoing, std::span<uint8_t> incoming, PacketReader& reader)
    : Link(outgoing.size() / 2 - 4 * kLine, std::min(kPieceBytes, outgoing.size() / 4)),
      outgoing_(outgoing),
      incoming_(incoming),
      reader_(reader) {}

bool RingLink::Put(const Packet& packet, std::span<const uint8_t> payload) {
  const size_t bytes = RecordBytes(payload.size()), to_end = outgoing_.BytesToEnd(written_);
  const uint64_t start = bytes > to_end ? written_ + to_end : written_, end = start + bytes;
  const auto fits = [&] { return end + kLine - known_read_ <= outgoing_.records.size(); };
  if (!fits()) known_read_ = outgoing_.read.load(std::memory_order_acquire);
  if (!fits()) return false;

  // The reader looks there next, and must not take old data for a record.
  outgoing_.At(end).state.store(Record::State::kEmpty, std::memory_order_relaxed);
  Record& record = outgoing_.At(start);
  std::ranges::copy(payload, record.payload());
  record.payload_bytes = static_cast<uint32_t>(payload.size());
  record.packet = packet;
  record.state.store(Record::State::kFull, std::memory_order_release);
  if (start != written_) outgoing_.At(written_).state.store(Record::State::kSkipToStart, std::memory_order_release);
  written_ = end;
  return true;
}

bool RingLink::Poll() {
  for (int count = 0; count < kMostPacketsPerPoll; count++) {
    Record& record = incoming_.At(read_);
    const Record::State state = record.state.load(std::memory_order_acquire);
    if (state == Record::State::kEmpty) return count > 0;
    if (state == Record::State::kSkipToStart) {
      read_ += incoming_.BytesToEnd(read_);
    } else {
      PlainPayload payload(record.payload(), record.payload_bytes);
      if (RecordBytes(payload.size) > incoming_.BytesToEnd(read_)) {
        throw Failure(Code::kConfig, "a message in this host's shared memory is damaged");
      }
      read_ += RecordBytes(payload.size);
      reader_.Read(record.packet, payload);
    }
    incoming_.read.store(read_, std::memory_order_release);
  }
  return true;
}

}  // namespace sealring
