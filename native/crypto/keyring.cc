#include "crypto/keyring.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>

#include <algorithm>

#include "failure.h"

namespace sealring {
namespace {

constexpr uint8_t kSalt[] = {'s', 'e', 'a', 'l', 'r', 'i', 'n', 'g', ' ', 'f', 'r', 'a', 'm', 'e', 's'};

void Hmac(std::span<const uint8_t> key, std::span<const uint8_t> message, uint8_t* digest) {
  if (!HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), message.data(), message.size(), digest, nullptr)) {
    throw Failure(Code::kConfig, "OpenSSL could not run HMAC-SHA-256");
  }
}

void Begin(Gcm& gcm, Gcm::Direction direction, const SegmentHeader& header, const uint8_t* segment) {
  uint8_t nonce[kNonceBytes];
  std::memcpy(nonce, &header.slice, 6);
  std::memcpy(nonce + 6, &header.frame, 3);
  std::memcpy(nonce + 9, &header.index, 3);
  gcm.Begin(direction, nonce, {segment, sizeof header});
}

void OpenSignature(Gcm& gcm, const Segment& segment, Signature& signature) {
  Begin(gcm, Gcm::Direction::kOpen, segment.header, segment.bytes);
  gcm.Update(reinterpret_cast<uint8_t*>(&signature), segment.bytes + sizeof(SegmentHeader), sizeof signature);
}

}  // namespace

Keyring::Keyring(const KeySettings& settings, std::span<const uint8_t> job_key) : settings_(settings) {
  Require(job_key.size() == 32, "the job key must have 32 bytes");
  Require(settings.lifetime_bytes <= KeySettings().lifetime_bytes &&
              settings.lifetime_segments <= KeySettings().lifetime_segments,
          "a key's lifetime can only be shortened");
  Hmac(kSalt, job_key, extracted_key_.data());  // HKDF-Extract
}

Keyring::~Keyring() { OPENSSL_cleanse(extracted_key_.data(), extracted_key_.size()); }

std::unique_ptr<Gcm> Keyring::Derive(const SegmentHeader& header) const {
  uint8_t info_and_counter[17];
  std::memcpy(info_and_counter, &header.lane, 8);
  std::memcpy(info_and_counter + 8, &header.origin, 4);
  std::memcpy(info_and_counter + 12, &header.epoch, 4);
  info_and_counter[16] = 1;
  uint8_t key[32];
  Hmac(extracted_key_, info_and_counter, key);  // One block of HKDF-Expand
  auto gcm = MakeGcm(settings_.cipher, settings_.library, key);
  OPENSSL_cleanse(key, sizeof key);
  return gcm;
}

Keyring::Stream& Keyring::StreamOf(const SegmentHeader& header) {
  const auto [entry, is_new] = streams_.try_emplace({header.lane, header.origin});
  if (is_new) entry->second.sealing_epoch = first_epoch_;
  return entry->second;
}

Gcm& Keyring::KeyFor(Stream& stream, const SegmentHeader& header) const {
  EpochKey& key = stream.keys[header.epoch % 2];
  if (!key.gcm || key.epoch != header.epoch) key = {header.epoch, Derive(header)};
  return *key.gcm;
}

Gcm& Keyring::BeginSeal(SegmentHeader& header, const Signature& signature, uint8_t* segment) {
  if (header.slice >= kSliceLimit) throw Failure(Code::kClosed, "this communicator has used up its nonces");
  Stream& stream = StreamOf(header);
  const uint64_t bytes = sizeof signature + header.payload_bytes;
  const bool worn = stream.sealed_bytes + bytes >= settings_.lifetime_bytes ||
                    stream.sealed_segments + 1 >= settings_.lifetime_segments;
  if (worn) {
    stream.sealing_epoch++;
    stream.sealed_bytes = stream.sealed_segments = 0;
  }
  stream.sealed_bytes += bytes;
  stream.sealed_segments++;
  if (stream.sealing_epoch > UINT32_MAX) throw Failure(Code::kClosed, "this rank has used up its keys");
  header.epoch = static_cast<uint32_t>(stream.sealing_epoch);

  std::memcpy(segment, &header, sizeof header);
  Gcm& gcm = KeyFor(stream, header);
  Begin(gcm, Gcm::Direction::kSeal, header, segment);
  gcm.Update(segment + sizeof header, reinterpret_cast<const uint8_t*>(&signature), sizeof signature);
  return gcm;
}

Gcm& Keyring::BeginOpen(const Segment& segment, Signature& signature) {
  Gcm& gcm = KeyFor(StreamOf(segment.header), segment.header);
  OpenSignature(gcm, segment, signature);
  return gcm;
}

std::optional<Signature> Keyring::OpenStray(const Segment& segment, std::vector<uint8_t>& payload) const {
  const auto gcm = Derive(segment.header);
  Signature signature;
  OpenSignature(*gcm, segment, signature);
  payload.resize(segment.header.payload_bytes);
  gcm->Update(payload.data(), segment.payload(), payload.size());
  if (!gcm->CheckTag(segment.tag())) return std::nullopt;
  return signature;
}

std::optional<Signature> Keyring::Authenticate(const Segment& segment) {
  const SegmentHeader& header = segment.header;
  const auto stream = streams_.find({header.lane, header.origin});
  const EpochKey* known = stream == streams_.end() ? nullptr : &stream->second.keys[header.epoch % 2];
  const auto derived = known && known->gcm && known->epoch == header.epoch ? nullptr : Derive(header);
  Gcm& gcm = derived ? *derived : *known->gcm;
  Signature signature;
  OpenSignature(gcm, segment, signature);
  uint8_t discarded[12 << 10];
  for (size_t done = 0; done < header.payload_bytes; done += sizeof discarded) {
    gcm.Update(discarded, segment.payload() + done, std::min(sizeof discarded, header.payload_bytes - done));
  }
  return gcm.CheckTag(segment.tag()) ? std::optional(signature) : std::nullopt;
}

void Keyring::Forget(uint64_t lane) {
  const auto first = streams_.lower_bound({lane, 0}), end = streams_.upper_bound({lane, UINT32_MAX});
  for (auto entry = first; entry != end; ++entry) {
    if (entry->second.sealed_segments > 0) first_epoch_ = std::max(first_epoch_, entry->second.sealing_epoch + 1);
  }
  streams_.erase(first, end);
}

}  // namespace sealring
