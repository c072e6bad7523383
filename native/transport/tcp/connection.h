// An open connection. It carries sealed segments back to back and nothing else, since each states its own length.
#pragma once

#include "crypto/segment.h"
#include "transport/rail.h"
#include "transport/tcp/socket.h"

namespace sealring {

class Connection {
 public:
  // Messages may be queued before there is a socket.
  Connection(const Rail& rail, int peer, BufferPool& pool, RailListener& listener)
      : rail_(rail), peer_(peer), pool_(pool), listener_(listener) {}

  void Open(Descriptor socket) { socket_ = std::move(socket); }
  // Drops what is queued, and all that is sent later.
  void Break(std::string problem);

  void Send(Message message);
  // Writes what the socket takes, and reads at most one long segment. True if anything moved.
  bool Poll();
  void AwaitWholeSegment(bool on);

  const Descriptor& socket() const { return socket_; }
  size_t queued() const { return queue_.size(); }
  uint64_t received_bytes() const { return received_bytes_; }
  // Empty unless the connection is broken.
  const std::string& problem() const { return problem_; }

 private:
  bool Write(const Message& message);
  bool Flush();
  size_t Read(std::span<uint8_t> first, std::span<uint8_t> second);
  bool ReadNew();
  bool ReadRest();
  size_t LengthOf(const uint8_t* header);

  const Rail& rail_;
  const int peer_;
  BufferPool& pool_;
  RailListener& listener_;
  Descriptor socket_;
  std::string problem_;

  std::deque<Message> queue_;
  size_t written_ = 0;  // Of the first message.

  // A segment that has begun to arrive, and what there is of the next one's header.
  Buffer partial_;
  size_t filled_ = 0, length_ = 0;
  std::array<uint8_t, sizeof(SegmentHeader)> header_;
  size_t header_bytes_ = 0;
  uint64_t received_bytes_ = 0;
  bool out_of_step_ = false, awaits_whole_segment_ = false;
};

}  // namespace sealring
