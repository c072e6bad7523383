#include <openssl/rand.h>

#include "binding/bindings.h"
#include "clock.h"
#include "crypto/segment.h"

namespace sealring {

// (cipher, library, whether to open, bytes, seconds) to bytes per second, on one core under a throw-away key.
double MeasureCipher(const Napi::CallbackInfo& info) {
  uint8_t key[32], nonce[kNonceBytes] = {}, header[sizeof(SegmentHeader)] = {}, tag[kTagBytes];
  Require(RAND_bytes(key, sizeof key) == 1, "there is no randomness");
  const auto gcm = MakeGcm(ChoiceOf(info[0], Cipher::kAes256Gcm), ChoiceOf(info[1], CipherLibrary::kIpsecMb), key);
  const bool opening = FlagOf(info[2]);
  const size_t bytes = CountOf(info[3], INT32_MAX);
  std::vector<uint8_t> plaintext(bytes, 1), ciphertext(bytes);
  const auto seal = [&] {
    gcm->Begin(Gcm::Direction::kSeal, nonce, header);
    gcm->Update(ciphertext.data(), plaintext.data(), bytes);
    gcm->WriteTag(tag);
  };
  const auto open = [&] {
    gcm->Begin(Gcm::Direction::kOpen, nonce, header);
    gcm->Update(plaintext.data(), ciphertext.data(), bytes);
    Require(gcm->CheckTag(tag), "the cipher cannot open what it sealed");
  };

  seal();
  const size_t batch = 1 + (256 << 10) / (bytes + 64);  // Long enough that reading the clock does not count.
  const double start = Now(), seconds = NumberOf(info[4]);
  size_t rounds = 0;
  do {
    for (size_t i = 0; i < batch; i++) opening ? open() : seal();
    rounds += batch;
  } while (Now() - start < seconds);
  return static_cast<double>(rounds * bytes) / (Now() - start);
}

}  // namespace sealring
