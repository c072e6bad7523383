#include "transport/tcp/hello.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include <cstddef>
#include <cstring>

#include "failure.h"

namespace sealring {

HelloKey::HelloKey(std::span<const uint8_t> key) {
  Require(key.size() == key_.size(), "a key must have 32 bytes");
  std::memcpy(key_.data(), key.data(), key_.size());
}

HelloKey::~HelloKey() { OPENSSL_cleanse(key_.data(), key_.size()); }

Mac HelloKey::Sign(const Hello& hello, const Answer* answer) const {
  uint8_t message[1 + offsetof(Hello, mac) + offsetof(Answer, mac)] = {answer != nullptr};
  std::memcpy(message + 1, &hello, offsetof(Hello, mac));
  if (answer) std::memcpy(message + 1 + offsetof(Hello, mac), answer, offsetof(Answer, mac));
  Mac mac;
  if (!HMAC(EVP_sha256(), key_.data(), key_.size(), message, sizeof message, mac.data(), nullptr)) {
    throw Failure(Code::kConfig, "OpenSSL could not run HMAC-SHA-256");
  }
  return mac;
}

bool HelloKey::Verify(const Hello& hello, const Answer* answer) const {
  return CRYPTO_memcmp(Sign(hello, answer).data(), (answer ? answer->mac : hello.mac).data(), sizeof(Mac)) == 0;
}

}  // namespace sealring
