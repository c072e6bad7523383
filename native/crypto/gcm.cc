#include "crypto/gcm.h"

#include <openssl/evp.h>

#include <cstring>
#include <optional>

#include "crypto/ipsec_mb.h"
#include "failure.h"
#include "forks.h"

namespace sealring {
namespace {

class OpenSslGcm final : public Gcm {
 public:
  OpenSslGcm(Cipher cipher, const uint8_t* key) {
    const EVP_CIPHER* mode = cipher == Cipher::kAes128Gcm ? EVP_aes_128_gcm() : EVP_aes_256_gcm();
    Check(context_ && EVP_CipherInit_ex(context_.get(), mode, nullptr, key, nullptr, 1));
    // Setting another key overwrites the expanded one, and takes no lock, as freeing the context would.
    wipe_.emplace([this] {
      const uint8_t zeros[32] = {};
      EVP_CipherInit_ex(context_.get(), nullptr, nullptr, zeros, nullptr, 1);
    });
  }

  void Begin(Direction direction, const uint8_t* nonce, std::span<const uint8_t> associated) override {
    Check(EVP_CipherInit_ex(context_.get(), nullptr, nullptr, nullptr, nonce, direction == Direction::kSeal));
    Update(nullptr, associated.data(), associated.size());
  }

  void Update(uint8_t* to, const uint8_t* from, size_t bytes) override {
    int written = 0;
    if (bytes > 0) Check(EVP_CipherUpdate(context_.get(), to, &written, from, static_cast<int>(bytes)));
  }

  void WriteTag(uint8_t* tag) override {
    Check(Finish() && EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_GCM_GET_TAG, kTagBytes, tag));
  }

  bool CheckTag(const uint8_t* tag) override {
    Check(EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_GCM_SET_TAG, kTagBytes, const_cast<uint8_t*>(tag)));
    return Finish();
  }

 private:
  bool Finish() {
    uint8_t nothing[16];
    int written = 0;
    return EVP_CipherFinal_ex(context_.get(), nothing, &written) > 0;
  }

  static void Check(bool succeeded) {
    if (!succeeded) throw Failure(Code::kConfig, "OpenSSL could not run AES-GCM");
  }

  std::unique_ptr<EVP_CIPHER_CTX, decltype(&EVP_CIPHER_CTX_free)> context_{EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free};
  std::optional<WipeOnFork> wipe_;
};

// For `cipher: 'none'`: the same frames, in clear and with an empty tag.
class NoCipher final : public Gcm {
 public:
  void Begin(Direction, const uint8_t*, std::span<const uint8_t>) override {}
  void Update(uint8_t* to, const uint8_t* from, size_t bytes) override {
    if (bytes > 0) std::memcpy(to, from, bytes);
  }
  void WriteTag(uint8_t* tag) override { std::memset(tag, 0, kTagBytes); }
  bool CheckTag(const uint8_t*) override { return true; }
};

}  // namespace

std::unique_ptr<Gcm> MakeGcm(Cipher cipher, CipherLibrary library, const uint8_t* key) {
  if (cipher == Cipher::kNone) return std::make_unique<NoCipher>();
  if (library == CipherLibrary::kOpenSsl) return std::make_unique<OpenSslGcm>(cipher, key);
  return MakeIpsecMbGcm(cipher, key);
}

}  // namespace sealring
