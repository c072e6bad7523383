#pragma once

#include <array>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "crypto/gcm.h"
#include "crypto/segment.h"
#include "forks.h"

namespace sealring {

struct KeySettings {
  Cipher cipher = Cipher::kAes256Gcm;
  CipherLibrary library = CipherLibrary::kOpenSsl;
  uint64_t lifetime_bytes = uint64_t{1} << 36;
  uint64_t lifetime_segments = uint64_t{1} << 32;
};

// Derives one key per (lane, origin, epoch) from the job key, and seals and opens segments with them.
class Keyring {
 public:
  Keyring(const KeySettings& settings, std::span<const uint8_t> job_key);
  ~Keyring();

  bool encrypts() const { return settings_.cipher != Cipher::kNone; }

  // Picks the epoch and writes all before the payload; the caller adds payload and tag through the result.
  // The caller never repeats a (slice, frame, index) within a lane: they are the nonce.
  Gcm& BeginSeal(SegmentHeader& header, const Signature& signature, uint8_t* segment);

  // Decrypts the signature, which like the payload is not to be trusted until the tag is checked.
  Gcm& BeginOpen(const Segment& segment, Signature& signature);

  // Opens a segment that nobody asked for, without keeping the key that its header names.
  std::optional<Signature> OpenStray(const Segment& segment, std::vector<uint8_t>& payload) const;

  // The signature of a segment whose tag is right. The payload is thrown away, and no new key is kept.
  std::optional<Signature> Authenticate(const Segment& segment);

  // Wipes a lane's keys. Should a lane of that id be opened again, it seals under later epochs, and so under new keys.
  void Forget(uint64_t lane);

 private:
  struct EpochKey {
    uint32_t epoch = 0;
    std::unique_ptr<Gcm> gcm;
  };
  struct Stream {
    std::array<EpochKey, 2> keys;  // Around a roll-over, segments of two epochs are in flight.
    uint64_t sealing_epoch = 0;
    uint64_t sealed_bytes = 0;
    uint64_t sealed_segments = 0;
  };

  Stream& StreamOf(const SegmentHeader& header);
  std::unique_ptr<Gcm> Derive(const SegmentHeader& header) const;
  Gcm& KeyFor(Stream& stream, const SegmentHeader& header) const;

  const KeySettings settings_;
  std::array<uint8_t, 32> extracted_key_;
  std::map<std::pair<uint64_t, uint32_t>, Stream> streams_;
  uint64_t first_epoch_ = 0;  // Above every epoch in which a forgotten lane has sealed.
  const WipeOnFork wipe_{[this] { extracted_key_ = {}; }};
};

}  // namespace sealring
