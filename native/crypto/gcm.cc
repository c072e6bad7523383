#include "crypto/gcm.h"

#include <openssl/evp.h>

#include <cstring>
#include <numeric>
#include <vector>

#include "failure.h"

namespace sealring {
namespace {

class OpenSslGcm final : public Gcm {
 public:
  OpenSslGcm(Cipher cipher, const uint8_t* key) {
    const EVP_CIPHER* mode = cipher == Cipher::kAes128Gcm ? EVP_aes_128_gcm() : EVP_aes_256_gcm();
    Check(context_ && EVP_CipherInit_ex(context_.get(), mode, nullptr, key, nullptr, 1));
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

// A message long enough to take every path of sealing, sealed by both.
bool VaesAgreesWithOpenSsl(Cipher cipher) {
  constexpr size_t kTextBytes = 5'333;
  std::vector<uint8_t> text(kTextBytes);
  std::iota(text.begin(), text.end(), 1);
  const auto seal = [&](const std::unique_ptr<Gcm>& gcm) {
    std::vector<uint8_t> sealed(kTextBytes + kTagBytes);
    gcm->Begin(Gcm::Direction::kSeal, text.data(), {text.data(), 48});
    gcm->Update(sealed.data(), text.data(), kTextBytes);
    gcm->WriteTag(sealed.data() + kTextBytes);
    return sealed;
  };
  return seal(MakeVaesGcm(cipher, text.data())) == seal(std::make_unique<OpenSslGcm>(cipher, text.data()));
}

// Our own cipher is built by the user's compiler, which no test of ours has seen.
void RequireSoundVaes() {
  if (!HasVaes()) throw Failure(Code::kConfig, "this processor has no 512-bit VAES");
  static const bool sound = VaesAgreesWithOpenSsl(Cipher::kAes128Gcm) && VaesAgreesWithOpenSsl(Cipher::kAes256Gcm);
  if (!sound) throw Failure(Code::kConfig, "the vaes cipher fails its self-test; set SEALRING_CIPHER_LIBRARY=openssl");
}

}  // namespace

std::unique_ptr<Gcm> MakeGcm(Cipher cipher, CipherLibrary library, const uint8_t* key) {
  if (cipher == Cipher::kNone) return std::make_unique<NoCipher>();
  if (library == CipherLibrary::kOpenSsl) return std::make_unique<OpenSslGcm>(cipher, key);
  if (library == CipherLibrary::kVaes) {
    RequireSoundVaes();
    return MakeVaesGcm(cipher, key);
  }
  if (!HasIpsecMb()) throw Failure(Code::kConfig, "ipsec-mb is not in this build, or this processor cannot run it");
  return MakeIpsecMbGcm(cipher, key);
}

}  // namespace sealring
