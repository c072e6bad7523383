#include <openssl/rand.h>

#include "api/core.h"
#include "clock.h"
#include "crypto/segment.h"

namespace sealring {

double Core::MeasureCipher(const Arguments& arguments) {
  uint8_t key[32], nonce[kNonceBytes] = {}, header[sizeof(SegmentHeader)] = {}, tag[kTagBytes];
  Require(RAND_bytes(key, sizeof key) == 1, "there is no randomness");
  const auto gcm = MakeGcm(arguments[0].Choice(Cipher::kAes256Gcm), arguments[1].Choice(CipherLibrary::kIpsecMb), key);
  const bool opening = arguments[2].Flag();
  const size_t bytes = arguments[3].Count(INT32_MAX);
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
  const double start = Now(), seconds = arguments[4].Number();
  size_t rounds = 0;
  do {
    for (size_t i = 0; i < batch; i++) opening ? open() : seal();
    rounds += batch;
  } while (Now() - start < seconds);
  return static_cast<double>(rounds * bytes) / (Now() - start);
}

}  // namespace sealring
