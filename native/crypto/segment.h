// A frame travels as one or more segments, each sealed on its own:
//
//   header (48 bytes, associated data) | signature (16, encrypted) | payload (encrypted) | tag (16)
//
// A segment says where it belongs, so it may take any rail and be forwarded as it is.
#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>

#include "crypto/gcm.h"

namespace sealring {

static_assert(std::endian::native == std::endian::little, "the wire format is little-endian");

constexpr uint32_t kFrameVersion = 1;
constexpr uint64_t kSliceLimit = uint64_t{1} << 48;
constexpr uint32_t kFrameIdLimit = 1 << 24;
constexpr uint32_t kIndexLimit = 1 << 24;

constexpr uint64_t MemberBit(uint32_t rank) { return uint64_t{1} << rank % 64; }

struct SegmentHeader {
  uint32_t version = kFrameVersion;
  uint32_t origin = 0;
  uint64_t lane = 0;
  uint64_t slice = 0;  // Counts up over all calls of the lane.
  uint32_t frame = 0;
  uint32_t index = 0;  // Of this segment within its frame.
  uint32_t epoch = 0;
  uint32_t payload_bytes = 0;
  // The MemberBit of each of the lane's ranks, or 0 for the whole world. A rank that has not opened the lane learns
  // from it whether it ever will.
  uint64_t members = 0;
};
static_assert(sizeof(SegmentHeader) == 48);

// What the sender believes the call to be. Sealed, it tells an honest mismatch from tampering.
struct Signature {
  uint64_t arguments = 0;
  uint64_t call = 0;
  bool operator==(const Signature&) const = default;
};

constexpr size_t kPayloadOffset = sizeof(SegmentHeader) + sizeof(Signature);
constexpr size_t kSegmentOverhead = kPayloadOffset + kTagBytes;

// A view of a segment whose length is known to be whole. Nothing else about it is authenticated.
struct Segment {
  SegmentHeader header;
  const uint8_t* bytes = nullptr;

  size_t size() const { return kSegmentOverhead + header.payload_bytes; }
  const uint8_t* payload() const { return bytes + kPayloadOffset; }
  const uint8_t* tag() const { return payload() + header.payload_bytes; }
};

// The segment at the start of `bytes`, if there is a whole and well-formed one.
inline std::optional<Segment> ParseSegment(std::span<const uint8_t> bytes) {
  if (bytes.size() < kSegmentOverhead) return std::nullopt;
  Segment segment{{}, bytes.data()};
  std::memcpy(&segment.header, bytes.data(), sizeof(SegmentHeader));
  const SegmentHeader& header = segment.header;
  const bool well_formed = header.version == kFrameVersion && header.slice < kSliceLimit &&
                           header.frame < kFrameIdLimit && header.index < kIndexLimit;
  if (!well_formed || segment.size() > bytes.size()) return std::nullopt;
  return segment;
}

}  // namespace sealring
