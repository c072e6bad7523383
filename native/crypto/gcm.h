// AES-GCM, from Intel's ipsec-mb or from OpenSSL. Both give the same bytes, so ranks may differ in their choice.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace sealring {

enum class Cipher { kNone, kAes128Gcm, kAes256Gcm };
enum class CipherLibrary { kOpenSsl, kIpsecMb };

constexpr size_t kNonceBytes = 12;
constexpr size_t kTagBytes = 16;

// Streaming AES-GCM under one key, which is expanded once and wiped with the object.
class Gcm {
 public:
  enum class Direction { kSeal, kOpen };

  virtual ~Gcm() = default;
  virtual void Begin(Direction direction, const uint8_t* nonce, std::span<const uint8_t> associated) = 0;
  // `to` may be `from`.
  virtual void Update(uint8_t* to, const uint8_t* from, size_t bytes) = 0;
  virtual void WriteTag(uint8_t* tag) = 0;
  [[nodiscard]] virtual bool CheckTag(const uint8_t* tag) = 0;
};

// AES-128 takes the first 16 bytes of the key, and AES-256 all 32.
std::unique_ptr<Gcm> MakeGcm(Cipher cipher, CipherLibrary library, const uint8_t* key);

}  // namespace sealring
