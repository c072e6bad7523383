#include "transport/tcp/connection.h"

#include <algorithm>

namespace sealring {
namespace {

// The first read of a burst cannot know where segments end. What it takes of a second one must be copied, so it is
// short.
constexpr size_t kFirstReadBytes = 65 << 10;

bool IsControl(const Message& message) {
  uint64_t lane;
  std::memcpy(&lane, message.bytes.data() + offsetof(SegmentHeader, lane), sizeof lane);
  return lane == 0;
}

}  // namespace

void Connection::Break(std::string problem) {
  if (problem_.empty()) problem_ = std::move(problem);
  socket_ = {};
  queue_.clear();
}

void Connection::Send(Message message) {
  if (socket_ && queue_.empty() && Write(message)) return;
  if (!problem_.empty()) return;
  // On a slow link, the news of a failure must not wait behind megabytes of frames.
  const bool urgent = !queue_.empty() && IsControl(message);
  queue_.insert(urgent ? std::find_if_not(queue_.begin() + 1, queue_.end(), IsControl) : queue_.end(),
                std::move(message));
}

// True if the socket has taken the rest of the message. A connection that is broken shows as such when it is next
// read, after what the peer said last.
bool Connection::Write(const Message& message) {
  const auto rest = message.bytes.subspan(written_);
  const ssize_t count = send(socket_.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
  if (count > 0) written_ += static_cast<size_t>(count);
  if (written_ < message.bytes.size()) return false;
  written_ = 0;
  return true;
}

bool Connection::Flush() {
  const auto before = std::pair(queue_.size(), written_);
  while (!queue_.empty() && Write(queue_.front())) queue_.pop_front();
  return before != std::pair(queue_.size(), written_);
}

bool Connection::Poll() {
  if (!socket_) return false;
  const bool wrote = Flush();
  return (partial_ ? ReadRest() : ReadNew()) || wrote;
}

// A slow link would otherwise wake a sleeper for every packet.
void Connection::AwaitWholeSegment(bool on) {
  const bool awaits = on && partial_;
  if (std::exchange(awaits_whole_segment_, awaits) == awaits) return;
  SetOption(socket_, SOL_SOCKET, SO_RCVLOWAT, awaits ? static_cast<int>(length_ - filled_) : 1);
}

size_t Connection::Read(std::span<uint8_t> first, std::span<uint8_t> second) {
  iovec pieces[] = {{first.data(), first.size()}, {second.data(), second.size()}};
  msghdr message{};
  message.msg_iov = pieces;
  message.msg_iovlen = 2;
  const ssize_t count =
      second.empty() ? recv(socket_.get(), first.data(), first.size(), 0) : recvmsg(socket_.get(), &message, 0);
  if (count > 0) {
    received_bytes_ += static_cast<size_t>(count);
    return static_cast<size_t>(count);
  }
  if (count == 0 || !WouldBlock())
    Break(count == 0 || errno == ECONNRESET ? "its connection closed" : ErrorText(errno));
  return 0;
}

// The length is not authenticated until the segment is opened, so it is bounded here. Zero if it is out of bounds.
size_t Connection::LengthOf(const uint8_t* bytes) {
  SegmentHeader header;
  std::memcpy(&header, bytes, sizeof header);
  const size_t length = kSegmentOverhead + header.payload_bytes;
  if (header.version == kFrameVersion && length <= pool_.largest_message()) return length;
  listener_.OnGarbage(rail_, peer_);
  // There is no telling where the next segment starts. The socket stays open, to carry the news of the failure.
  out_of_step_ = true;
  return 0;
}

bool Connection::ReadNew() {
  Buffer buffer = pool_.Take(pool_.largest_message());
  uint8_t* data = buffer.data();
  const size_t room = std::min(kFirstReadBytes, pool_.largest_message()) - header_bytes_;
  const size_t count = Read({data + header_bytes_, room}, {});
  if (count == 0 || out_of_step_) return count > 0;
  std::memcpy(data, header_.data(), header_bytes_);
  const size_t end = std::exchange(header_bytes_, 0) + count;

  size_t whole = 0, length = 0;
  while (end - whole >= header_.size()) {
    length = LengthOf(data + whole);
    if (length == 0) return true;
    if (whole + length > end) break;
    whole += length;
  }
  const size_t rest = end - whole;
  if (rest < header_.size()) {
    std::memcpy(header_.data(), data + whole, header_bytes_ = rest);
  } else {
    partial_ = whole == 0 && length > kFirstReadBytes ? std::move(buffer) : pool_.Take(length);
    if (buffer) std::memcpy(partial_.data(), data + whole, rest);
    filled_ = rest;
    length_ = length;
  }
  if (whole > 0) listener_.OnMessage(rail_, peer_, {{}, {data, whole}, {}});
  return true;
}

// Asks for the next header too, so that the next segment can be read straight into a buffer of its own.
bool Connection::ReadRest() {
  const size_t count = Read({partial_.data() + filled_, length_ - filled_}, header_);
  filled_ += count;
  if (filled_ < length_) return count > 0;
  header_bytes_ = filled_ - length_;
  const std::span<const uint8_t> bytes(partial_.data(), length_);
  listener_.OnMessage(rail_, peer_, {std::move(partial_), bytes, {}});
  if (header_bytes_ < header_.size()) return true;
  header_bytes_ = 0;
  length_ = LengthOf(header_.data());
  if (length_ == 0) return true;
  partial_ = pool_.Take(length_);
  std::memcpy(partial_.data(), header_.data(), filled_ = header_.size());
  return true;
}

}  // namespace sealring
