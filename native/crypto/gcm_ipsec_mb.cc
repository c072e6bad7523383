#include "crypto/gcm.h"

#ifdef SEALRING_HAS_IPSEC_MB

#include <intel-ipsec-mb.h>
#include <openssl/crypto.h>

namespace sealring {
namespace {

// The manager serves only as a table of the functions that suit this processor, so threads may share it.
const IMB_MGR* Manager() {
  static const IMB_MGR* const manager = []() -> IMB_MGR* {
    if (!__builtin_cpu_supports("aes") || !__builtin_cpu_supports("pclmul")) return nullptr;
    IMB_MGR* made = alloc_mb_mgr(0);
    if (made == nullptr) return nullptr;
    init_mb_mgr_auto(made, nullptr);
    return imb_get_errno(made) == 0 ? made : nullptr;
  }();
  return manager;
}

class IpsecMbGcm final : public Gcm {
 public:
  IpsecMbGcm(Cipher cipher, const uint8_t* key) : wide_(cipher == Cipher::kAes256Gcm) {
    (wide_ ? table_.gcm256_pre : table_.gcm128_pre)(key, &key_);
  }

  ~IpsecMbGcm() override {
    OPENSSL_cleanse(&key_, sizeof key_);
    OPENSSL_cleanse(&context_, sizeof context_);
  }

  void Begin(Direction direction, const uint8_t* nonce, std::span<const uint8_t> associated) override {
    if (direction == Direction::kSeal) {
      update_ = wide_ ? table_.gcm256_enc_update : table_.gcm128_enc_update;
    } else {
      update_ = wide_ ? table_.gcm256_dec_update : table_.gcm128_dec_update;
    }
    (wide_ ? table_.gcm256_init : table_.gcm128_init)(&key_, &context_, nonce, associated.data(), associated.size());
  }

  void Update(uint8_t* to, const uint8_t* from, size_t bytes) override {
    if (bytes > 0) update_(&key_, &context_, to, from, bytes);
  }

  void WriteTag(uint8_t* tag) override {
    (wide_ ? table_.gcm256_enc_finalize : table_.gcm128_enc_finalize)(&key_, &context_, tag, kTagBytes);
  }

  bool CheckTag(const uint8_t* tag) override {
    uint8_t expected[kTagBytes];
    (wide_ ? table_.gcm256_dec_finalize : table_.gcm128_dec_finalize)(&key_, &context_, expected, kTagBytes);
    return CRYPTO_memcmp(expected, tag, kTagBytes) == 0;
  }

 private:
  alignas(64) gcm_key_data key_;
  gcm_context_data context_;
  const IMB_MGR& table_ = *Manager();
  const bool wide_;
  aes_gcm_enc_dec_update_t update_ = nullptr;
};

}  // namespace

bool HasIpsecMb() { return Manager() != nullptr; }

std::unique_ptr<Gcm> MakeIpsecMbGcm(Cipher cipher, const uint8_t* key) {
  return std::make_unique<IpsecMbGcm>(cipher, key);
}

}  // namespace sealring

#else

bool sealring::HasIpsecMb() { return false; }
std::unique_ptr<sealring::Gcm> sealring::MakeIpsecMbGcm(Cipher, const uint8_t*) { return nullptr; }

#endif
