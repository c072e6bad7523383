#include "named/votes.h"

#include <algorithm>
#include <cstring>

#include "failure.h"

namespace sealring {
namespace {

struct BallotHeader {
  uint32_t news_bytes, joined;
};

// As the lowest rung in src/backend/named/forms.ts, so that a few hundred names need no recipe to be cut.
constexpr size_t kShortestBallot = 64;

Failure Malformed(size_t rank, const std::string& what) {
  return {Code::kInput, "in the negotiation of named calls, " + RankName(rank) + " sent " + what};
}

}  // namespace

void VoteWriter::Begin(size_t known, bool joined) {
  ballot_.assign(std::max(kShortestBallot, sizeof(BallotHeader) + (known + 7) / 8), 0);
  ballot_[offsetof(BallotHeader, joined)] = joined;
  news_.clear();
}

void VoteWriter::VoteFor(size_t id) { ballot_[sizeof(BallotHeader) + id / 8] |= 1 << id % 8; }

bool VoteWriter::Announce(const Announcement& announcement) {
  const auto& [name, description, record] = announcement;
  if (news_.size() + 6 + name.size() + description.size() + record.size() > kMostNewsBytes) return false;
  for (const std::string_view text : {name, description, record}) {
    news_.push_back(static_cast<uint8_t>(text.size()));
    news_.push_back(static_cast<uint8_t>(text.size() >> 8));
    news_.insert(news_.end(), text.begin(), text.end());
  }
  const auto bytes = static_cast<uint32_t>(news_.size());
  std::memcpy(ballot_.data() + offsetof(BallotHeader, news_bytes), &bytes, sizeof(bytes));
  return true;
}

Vote ReadBallot(std::span<const uint8_t> ballot, size_t known, size_t rank) {
  BallotHeader header;
  std::memcpy(&header, ballot.data(), sizeof(header));
  if (header.news_bytes > kMostNewsBytes) throw Malformed(rank, "more than 1 MiB of names");
  if (header.joined > 1) throw Malformed(rank, "unknown flags");
  const auto bits = ballot.subspan(sizeof(header));
  for (size_t index = known / 8; index < bits.size(); index++) {
    if (bits[index] >> (index == known / 8 ? known % 8 : 0)) throw Malformed(rank, "a vote for an unknown call");
  }
  return {header.joined == 1, header.news_bytes, bits};
}

std::vector<Announcement> ReadNews(std::span<const uint8_t> news, size_t rank) {
  const auto next_text = [&] {
    const size_t bytes = news.size() < 2 ? 0 : news[0] | news[1] << 8;
    if (bytes == 0 || bytes > kLongestNewsText || bytes > news.size() - 2) {
      throw Malformed(rank, "names that cannot be read");
    }
    const std::string_view text(reinterpret_cast<const char*>(news.data() + 2), bytes);
    news = news.subspan(2 + bytes);
    return text;
  };
  std::vector<Announcement> announcements;
  while (!news.empty()) announcements.push_back({next_text(), next_text(), next_text()});
  return announcements;
}

}  // namespace sealring
