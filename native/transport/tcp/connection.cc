#include "transport/tcp/connection.h"

#include <algorithm>

namespace sealring {
namespace {

// The first read of a burst cannot know where segments end. What it takes of a second one must be copied, so it is
// short.
constexpr size_t kFirstReadBytes = 65 << 10;

iovec PieceOf(std::span<const uint8_t> bytes) { return {const_cast<uint8_t*>(bytes.data()), bytes.size()}; }

}  // namespace

void Connection::Close() {
  Abort(socket_);
  ending_.reset();
  unwritten_ = {};
  partial_ = {};
  write_error_ = 0;
  ahead_bytes_ = 0;
  out_of_step_ = awaits_whole_segment_ = false;
}

void Connection::Write(Message message, Message report) {
  unwritten_[0] = std::move(message);
  unwritten_[1] = std::move(report);
  Flush();
}

// A connection that is broken shows as such when it is next read, after what the peer said last.
bool Connection::Flush() {
  iovec pieces[] = {PieceOf(unwritten_[0].bytes), PieceOf(unwritten_[1].bytes)};
  msghdr both{};
  both.msg_iov = pieces;
  both.msg_iovlen = 2;
  const ssize_t count = pieces[1].iov_len == 0
                            ? send(socket_.get(), pieces[0].iov_base, pieces[0].iov_len, MSG_NOSIGNAL)
                            : sendmsg(socket_.get(), &both, MSG_NOSIGNAL);
  if (count < 0) {
    if (!WouldBlock() && write_error_ == 0) write_error_ = errno;
    return false;
  }
  auto written = static_cast<size_t>(count);
  for (Message& message : unwritten_) {
    const size_t part = std::min(written, message.bytes.size());
    written -= part;
    message.bytes = message.bytes.subspan(part);
    if (message.bytes.empty()) message = {};
  }
  return true;
}

bool Connection::Poll() {
  if (!socket_) return false;
  const bool wrote = unwritten_bytes() > 0 && Flush();
  return (partial_ ? ReadRest() : ReadNew()) || wrote;
}

// A slow link would otherwise wake a sleeper for every packet.
void Connection::AwaitWholeSegment(bool on) {
  const bool awaits = on && partial_;
  if (std::exchange(awaits_whole_segment_, awaits) == awaits) return;
  SetOption(socket_, SOL_SOCKET, SO_RCVLOWAT, awaits ? static_cast<int>(length_ - filled_) : 1);
}

size_t Connection::Read(std::span<uint8_t> first, std::span<uint8_t> second) {
  iovec pieces[] = {PieceOf(first), PieceOf(second)};
  msghdr message{};
  message.msg_iov = pieces;
  message.msg_iovlen = 2;
  const ssize_t count =
      second.empty() ? recv(socket_.get(), first.data(), first.size(), 0) : recvmsg(socket_.get(), &message, 0);
  if (count > 0) {
    received_bytes_ += static_cast<size_t>(count);
    return static_cast<size_t>(count);
  }
  if (count < 0 && WouldBlock()) return 0;
  // The kernel reports an error once, and a write may have taken it. EPIPE is a reset that came after an orderly close.
  const int error = write_error_ != 0 ? write_error_ : count < 0 ? errno : 0;
  ending_ = error == EPIPE ? 0 : error;
  return 0;
}

bool Connection::ReadNew() {
  Buffer buffer = pool_.Take(pool_.largest_message());
  uint8_t* data = buffer.data();
  const size_t room = std::min(kFirstReadBytes, pool_.largest_message()) - ahead_bytes_;
  const size_t count = Read({data + ahead_bytes_, room}, {});
  if (count == 0 || out_of_step_) return count > 0;
  std::memcpy(data, ahead_.data(), ahead_bytes_);
  Deliver({data, std::exchange(ahead_bytes_, 0) + count}, std::move(buffer));
  return true;
}

// Asks for a little more, so that the next long segment can be read straight into a buffer of its own.
bool Connection::ReadRest() {
  decltype(ahead_) beyond;
  const size_t count = Read({partial_.data() + filled_, length_ - filled_}, beyond);
  filled_ += count;
  if (filled_ < length_) return count > 0;
  const std::span<const uint8_t> bytes(partial_.data(), length_);
  peering_.Receive(strand_, {std::move(partial_), bytes, {}});
  if (socket_) Deliver({beyond.data(), filled_ - length_}, {});
  return true;
}

// Lends the whole segments among `bytes`, and keeps the beginning of the next. `buffer` holds them, if there is one.
void Connection::Deliver(std::span<const uint8_t> bytes, Buffer buffer) {
  size_t whole = 0, length = 0;
  while (bytes.size() - whole >= sizeof(SegmentHeader)) {
    SegmentHeader header;
    std::memcpy(&header, bytes.data() + whole, sizeof header);
    // The length is not authenticated until the segment is opened, so it is bounded here.
    length = kSegmentOverhead + header.payload_bytes;
    if (header.version != kFrameVersion || length > pool_.largest_message()) {
      // There is no telling where the next segment starts. The socket stays open, to carry the news of the failure.
      out_of_step_ = true;
      return peering_.OnGarbage(strand_);
    }
    if (whole + length > bytes.size()) break;
    whole += length;
  }
  const auto rest = bytes.subspan(whole);
  if (rest.size() < sizeof(SegmentHeader)) {
    std::memcpy(ahead_.data(), rest.data(), ahead_bytes_ = rest.size());
  } else {
    const bool stays = buffer && whole == 0 && length > kFirstReadBytes;
    partial_ = stays ? std::move(buffer) : pool_.Take(length);
    if (!stays) std::memcpy(partial_.data(), rest.data(), rest.size());
    filled_ = rest.size();
    length_ = length;
  }
  if (whole > 0) peering_.Receive(strand_, {{}, bytes.first(whole), {}});
}

}  // namespace sealring
