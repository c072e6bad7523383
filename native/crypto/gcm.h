#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace sealring {

enum class Cipher { kNone, kAes128Gcm, kAes256Gcm };
enum class CipherLibrary { kOpenSsl, kIpsecMb, kVaes };

constexpr size_t kNonceBytes = 12;
constexpr size_t kTagBytes = 16;

class SummingGcm;

// Streaming AES-GCM under one key, which is wiped with the object.
class Gcm {
 public:
  enum class Direction { kSeal, kOpen };

  virtual ~Gcm() = default;
  virtual void Begin(Direction direction, const uint8_t* nonce, std::span<const uint8_t> associated) = 0;
  virtual void Update(uint8_t* to, const uint8_t* from, size_t bytes) = 0;
  virtual void WriteTag(uint8_t* tag) = 0;
  [[nodiscard]] virtual bool CheckTag(const uint8_t* tag) = 0;
  virtual SummingGcm* AsSumming() { return nullptr; }
};

// A cipher that can open straight into a sum, which saves a pass over the data.
class SummingGcm : public Gcm {
 public:
  // As Update, when opening whole float32 elements; but each is added to its fellow in `onto`, which may be `to`.
  virtual void UpdateOnto(uint8_t* to, const uint8_t* from, const uint8_t* onto, size_t bytes) = 0;
  SummingGcm* AsSumming() final { return this; }
};

bool HasIpsecMb();
bool HasVaes();

// AES-128 takes the first half of the 32-byte key.
std::unique_ptr<Gcm> MakeGcm(Cipher cipher, CipherLibrary library, const uint8_t* key);
std::unique_ptr<Gcm> MakeIpsecMbGcm(Cipher cipher, const uint8_t* key);
std::unique_ptr<Gcm> MakeVaesGcm(Cipher cipher, const uint8_t* key);

}  // namespace sealring
