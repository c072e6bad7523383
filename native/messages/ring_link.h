#pragma once

#include <atomic>

#include "messages/link.h"

namespace sealring {

// A link within a host: a ring buffer each way, with one writer and one reader. Both must begin as zeros. For a rank's
// link to itself, they are the same ring.
class RingLink final : public Link {
 public:
  static constexpr size_t kLine = 64;
  static constexpr size_t kLeastRingBytes = 4096;

  RingLink(std::span<uint8_t> outgoing, std::span<uint8_t> incoming, PacketReader& reader);

  bool Put(const Packet& packet, std::span<const uint8_t> payload) override;
  // Reads some of the packets that have come. True if there were any.
  bool Poll();

 private:
  // Each record begins a cache line, so the reader gets a short message with the flag that it is watching.
  struct Record {
    enum class State : uint32_t { kEmpty, kFull, kSkipToStart };
    std::atomic<State> state;
    uint32_t payload_bytes;
    Packet packet;

    uint8_t* payload() { return reinterpret_cast<uint8_t*>(this + 1); }
  };

  // Positions count bytes and never wrap. The first line of the memory holds the reader's.
  struct Ring {
    explicit Ring(std::span<uint8_t> memory)
        : read(*reinterpret_cast<std::atomic<uint64_t>*>(memory.data())), records(memory.subspan(kLine)) {}

    Record& At(uint64_t position) const { return *reinterpret_cast<Record*>(&records[position % records.size()]); }
    size_t BytesToEnd(uint64_t position) const { return records.size() - position % records.size(); }

    std::atomic<uint64_t>& read;
    const std::span<uint8_t> records;
  };

  static size_t RecordBytes(size_t payload) { return (sizeof(Record) + payload + kLine - 1) / kLine * kLine; }

  const Ring outgoing_, incoming_;
  PacketReader& reader_;
  uint64_t written_ = 0, read_ = 0;
  uint64_t known_read_ = 0;  // Of the outgoing ring. It spares a look into the reader's cache while there is room.
};

}  // namespace sealring
