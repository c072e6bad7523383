// What ranks exchange in a round of negotiation. All of it comes from peers, so all of it is checked.
//
//   ballot: bytes of news (4) | joined (4) | one bit for each call in the name table
//   news:   for each call that the table lacks, its name, description and record, each after a length of 2 bytes
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace sealring {

constexpr size_t kMostNewsBytes = 1 << 20;
constexpr size_t kLongestNewsText = 8192;

struct Announcement {
  std::string_view name, description, record;
};

// One rank's part in a round. It points into the bytes that it was read from.
struct Vote {
  bool joined;
  size_t news_bytes;
  std::span<const uint8_t> bits;
  std::vector<Announcement> news{};
};

// Builds this rank's ballot and news.
class VoteWriter {
 public:
  // `known` is the length of the name table.
  void Begin(size_t known, bool joined);
  void VoteFor(size_t id);
  // False if the news is full. The call then waits for the next round.
  bool Announce(const Announcement& announcement);

  std::vector<uint8_t>& ballot() { return ballot_; }
  std::vector<uint8_t>& news() { return news_; }

 private:
  std::vector<uint8_t> ballot_, news_;
};

// Both throw a Failure that names `rank` if the bytes are malformed.
Vote ReadBallot(std::span<const uint8_t> ballot, size_t known, size_t rank);
std::vector<Announcement> ReadNews(std::span<const uint8_t> news, size_t rank);

}  // namespace sealring
