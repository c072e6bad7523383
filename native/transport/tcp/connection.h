// An open connection. It carries sealed segments back to back and nothing else, since each states its own length.
#pragma once

#include "transport/channel/peering.h"
#include "transport/tcp/socket.h"

namespace sealring {

class Connection {
 public:
  Connection(Peering& peering, Strand& strand, BufferPool& pool) : peering_(peering), strand_(strand), pool_(pool) {}

  void Open(Descriptor socket) { socket_ = std::move(socket); }
  // It may be called while a segment is being delivered, and the connection may then be opened again.
  void Close();

  // Only while nothing is unwritten.
  void Write(Message message, Message report);
  // Writes what the socket takes, and reads at most one long segment. True if anything moved.
  bool Poll();
  void AwaitWholeSegment(bool on);

  const Descriptor& socket() const { return socket_; }
  size_t unwritten_bytes() const { return unwritten_[0].bytes.size() + unwritten_[1].bytes.size(); }
  uint64_t received_bytes() const { return received_bytes_; }
  // Set once all has been read that came before the connection ended: 0 for an orderly close, or else the error.
  std::optional<int> ending() const { return ending_; }

 private:
  bool Flush();
  size_t Read(std::span<uint8_t> first, std::span<uint8_t> second);
  bool ReadNew();
  bool ReadRest();
  void Deliver(std::span<const uint8_t> bytes, Buffer buffer);

  Peering& peering_;
  Strand& strand_;
  BufferPool& pool_;
  Descriptor socket_;
  std::optional<int> ending_;
  int write_error_ = 0;

  std::array<Message, 2> unwritten_;

  // A segment that has begun to arrive, and what has been read beyond the last one. There is room for a report and the
  // header after it.
  Buffer partial_;
  size_t filled_ = 0, length_ = 0;
  std::array<uint8_t, 512> ahead_;
  size_t ahead_bytes_ = 0;
  uint64_t received_bytes_ = 0;
  bool out_of_step_ = false, awaits_whole_segment_ = false;
};

}  // namespace sealring
