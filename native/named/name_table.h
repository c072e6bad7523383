#pragma once

#include <memory>
#include <string>
#include <unordered_map>

#include "named/votes.h"

namespace sealring {

// The named calls that all ranks know by number. Every rank changes its copy by the same votes, so they stay equal.
class NameTable {
 public:
  // One name with one set of arguments.
  struct Entry {
    std::string name, description, record;
    size_t id = 0;
    uint64_t round = 0;  // The last round in which anyone voted for it.
    std::vector<uint32_t> voters{};
  };
  struct Mismatch {
    std::string name, message;
  };
  // Its entries live until the next count.
  struct Verdict {
    std::vector<const Entry*> ready;
    std::vector<Mismatch> mismatches;
  };

  size_t size() const { return entries_.size(); }
  Entry* Find(const std::string& name, std::string_view description) const;
  // Takes one round's votes, by rank. A name is decided once every rank that has not joined has submitted it.
  Verdict Count(std::span<const Vote> votes);
  // The ranks that lacked this name in the last round.
  std::vector<uint32_t> Missing(const std::string& name) const;

 private:
  // Past this many idle entries, as when every step has names of its own, they are forgotten.
  static constexpr size_t kMostIdleEntries = 1 << 16;
  // Likewise past this many for one name, as when its length changes at every step.
  static constexpr size_t kMostVariants = 256;
  static constexpr size_t kMostEntries = 1 << 20;

  Entry& Intern(const Announcement& announcement);
  Entry& Add(std::unique_ptr<Entry> entry);
  std::vector<const Entry*> VotedVariants(const std::string& name) const;
  void JudgePartial(const Entry& entry, size_t ranks, Verdict& verdict) const;
  void ForgetIdle();

  std::vector<std::unique_ptr<Entry>> entries_;
  std::unordered_map<std::string, std::vector<Entry*>> variants_;
  std::vector<uint32_t> active_;  // The ranks that had not joined in the last round.
  uint64_t round_ = 0;
  size_t limit_ = kMostIdleEntries;
};

}  // namespace sealring
