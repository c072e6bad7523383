// The pieces that verdicts are made of.
#pragma once

#include "diagnosis/verdict.h"

namespace sealring {

// As "rank 3", or "ranks 0 to 2 and 5".
std::string NameRanks(std::vector<uint32_t> ranks);
// The same, with "on gamma" if they are on one host.
std::string NameRanks(const Places& places, const std::vector<uint32_t>& ranks);
// As "allreduce 412", for a collective's description and its number on its lane.
std::string NameCall(const std::string& description, double number);
std::string Rounded(double number);
// As "12 s", or "0.3 s" for less than a second.
std::string Waited(double seconds);
// Replaces control characters, so that a name that a user chose cannot command a terminal.
std::string Printable(const std::string& text);

}  // namespace sealring
