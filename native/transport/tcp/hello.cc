#include "transport/tcp/hello.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>

#include <cstddef>
#include <cstring>

#include "failure.h"

namespace sealring {

HelloKey::HelloKey(std::span<const uint8_t> key) {
  Require(key.size() == key_.size(), "a key must have 32 bytes");
  std::memcpy(key_.data(), key.data(), key_.size());
}

HelloKey::~HelloKey() { OPENSSL_cleanse(key_.data(), key_.size()); }

Hello HelloKey::Greet(uint32_t from, uint32_t to, uint8_t path, uint8_t stream) const {
  Hello hello{.path = path, .stream = stream, .from = from, .to = to};
  if (RAND_bytes(hello.nonce.data(), hello.nonce.size()) != 1)
    throw Failure(Code::kConfig, "OpenSSL has no random bytes");
  hello.mac = Sign(Meaning::kHello, hello);
  return hello;
}

Mac HelloKey::Sign(Meaning meaning, const Hello& hello) const {
  uint8_t message[1 + offsetof(Hello, mac)] = {static_cast<uint8_t>(meaning)};
  std::memcpy(message + 1, &hello, offsetof(Hello, mac));
  Mac mac;
  if (!HMAC(EVP_sha256(), key_.data(), key_.size(), message, sizeof message, mac.data(), nullptr)) {
    throw Failure(Code::kConfig, "OpenSSL could not run HMAC-SHA-256");
  }
  return mac;
}

bool HelloKey::Verify(Meaning meaning, const Hello& hello, const Mac& mac) const {
  return CRYPTO_memcmp(Sign(meaning, hello).data(), mac.data(), mac.size()) == 0;
}

}  // namespace sealring
