#include "named/name_table.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "engine/listing.h"
#include "failure.h"

namespace sealring {

NameTable::Entry* NameTable::Find(const std::string& name, std::string_view description) const {
  const auto found = variants_.find(name);
  if (found == variants_.end()) return nullptr;
  const auto variant = std::ranges::find(found->second, description, &Entry::description);
  return variant == found->second.end() ? nullptr : *variant;
}

NameTable::Verdict NameTable::Count(std::span<const Vote> votes) {
  round_++;
  active_.clear();
  std::vector<const Entry*> voted;
  for (uint32_t rank = 0; rank < votes.size(); rank++) {
    const auto count = [&](Entry& entry) {
      if (std::exchange(entry.round, round_) != round_) {
        entry.voters.clear();
        voted.push_back(&entry);
      }
      if (entry.voters.empty() || entry.voters.back() != rank) entry.voters.push_back(rank);
    };
    const Vote& vote = votes[rank];
    if (!vote.joined) active_.push_back(rank);
    for (size_t index = 0; index < vote.bits.size(); index++) {
      for (unsigned rest = vote.bits[index]; rest != 0; rest &= rest - 1) {
        count(*entries_[8 * index + std::countr_zero(rest)]);
      }
    }
    for (const Announcement& announcement : vote.news) count(Intern(announcement));
  }

  Verdict verdict;
  for (const Entry* entry : voted) {
    if (entry->voters.size() == votes.size()) {
      verdict.ready.push_back(entry);
    } else {
      JudgePartial(*entry, votes.size(), verdict);
    }
  }
  if (entries_.size() > limit_) ForgetIdle();
  return verdict;
}

// An entry that lacks votes is still decided if the ranks that are left have joined, or have other arguments.
void NameTable::JudgePartial(const Entry& entry, size_t ranks, Verdict& verdict) const {
  if (active_.size() == ranks && variants_.at(entry.name).size() == 1) return;
  auto variants = VotedVariants(entry.name);
  if (variants.front() != &entry || !Missing(entry.name).empty()) return;
  if (variants.size() == 1) return verdict.ready.push_back(&entry);
  std::ranges::sort(variants, {}, [](const Entry* variant) { return variant->voters.front(); });
  const auto side = [](const Entry* variant) { return ListRanks(variant->voters) + " called " + variant->description; };
  verdict.mismatches.push_back({entry.name, "for " + entry.name + ", " + List(variants, side, ", but ", 4)});
}

std::vector<uint32_t> NameTable::Missing(const std::string& name) const {
  std::vector<uint32_t> missing = active_;
  for (const Entry* variant : VotedVariants(name)) {
    std::erase_if(missing, [&](uint32_t rank) { return std::ranges::binary_search(variant->voters, rank); });
  }
  return missing;
}

std::vector<const NameTable::Entry*> NameTable::VotedVariants(const std::string& name) const {
  std::vector<const Entry*> voted;
  const auto found = variants_.find(name);
  if (found == variants_.end()) return voted;
  for (const Entry* variant : found->second) {
    if (variant->round == round_) voted.push_back(variant);
  }
  return voted;
}

NameTable::Entry& NameTable::Intern(const Announcement& announcement) {
  const std::string name(announcement.name);
  if (Entry* known = Find(name, announcement.description)) return *known;
  if (entries_.size() >= kMostEntries) {
    throw Failure(Code::kInput,
                  "the ranks have " + std::to_string(kMostEntries) + " different names pending, which is the limit");
  }
  return Add(
      std::make_unique<Entry>(Entry{name, std::string(announcement.description), std::string(announcement.record)}));
}

NameTable::Entry& NameTable::Add(std::unique_ptr<Entry> entry) {
  entry->id = entries_.size();
  auto& variants = variants_[entry->name];
  variants.push_back(entry.get());
  if (variants.size() > kMostVariants) limit_ = 0;
  return *entries_.emplace_back(std::move(entry));
}

void NameTable::ForgetIdle() {
  variants_ = {};
  for (auto& entry : std::exchange(entries_, {})) {
    if (entry->round == round_) Add(std::move(entry));
  }
  limit_ = entries_.size() + kMostIdleEntries;
}

}  // namespace sealring
