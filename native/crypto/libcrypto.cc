// Defines each OpenSSL function that the core calls, as a hidden one that passes the call on. So the rest of the core
// calls OpenSSL as usual, and never binds to a function of that name in some other library of the host's.
#include "crypto/libcrypto.h"

#include <dlfcn.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>

#include <atomic>

#include "failure.h"

namespace sealring {
namespace {

std::atomic<bool> uses_host = false;

void* OpenLibrary() {
  if (uses_host) return dlopen(nullptr, RTLD_NOW);
  for (const char* name : {"libcrypto.so.3", "libcrypto.so.1.1"}) {
    void* library = dlopen(name, RTLD_NOW | RTLD_LOCAL);
    if (!library) continue;
    // A rank still seals while its process exits, so OpenSSL must not tear itself down then.
    const auto start = reinterpret_cast<decltype(&OPENSSL_init_crypto)>(dlsym(library, "OPENSSL_init_crypto"));
    if (start && start(OPENSSL_INIT_NO_ATEXIT, nullptr)) return library;
  }
  throw Failure(Code::kConfig, "OpenSSL's libcrypto.so.3 was not found; install libssl3, or openssl-libs on Fedora");
}

void* FindFunction(const char* name) {
  static void* const library = OpenLibrary();
  void* function = dlsym(library, name);
  if (!function) throw Failure(Code::kConfig, std::string("this OpenSSL lacks ") + name);
  return function;
}

}  // namespace

void UseHostOpenSsl() { uses_host = true; }

// The wipe runs in destructors, which cannot report that the library is missing.
void RequireOpenSsl() {
  uint8_t nothing = 0;
  OPENSSL_cleanse(&nothing, sizeof nothing);
}

}  // namespace sealring

#define PASS_ON(Result, name, parameters, arguments)                                               \
  extern "C" __attribute__((visibility("hidden"))) Result name parameters {                        \
    static const auto function = reinterpret_cast<decltype(&name)>(sealring::FindFunction(#name)); \
    return function arguments;                                                                     \
  }

using Byte = unsigned char;
// clang-format off
PASS_ON(int, CRYPTO_memcmp, (const void* a, const void* b, size_t bytes), (a, b, bytes))
PASS_ON(void, OPENSSL_cleanse, (void* start, size_t bytes), (start, bytes))
PASS_ON(unsigned long, OpenSSL_version_num, (), ())
PASS_ON(int, RAND_bytes, (Byte* to, int bytes), (to, bytes))
PASS_ON(const EVP_MD*, EVP_sha256, (), ())
PASS_ON(Byte*, HMAC, (const EVP_MD* hash, const void* key, int key_bytes, const Byte* text, size_t bytes, Byte* digest,
        unsigned* digest_bytes), (hash, key, key_bytes, text, bytes, digest, digest_bytes))
PASS_ON(const EVP_CIPHER*, EVP_aes_128_gcm, (), ())
PASS_ON(const EVP_CIPHER*, EVP_aes_256_gcm, (), ())
PASS_ON(EVP_CIPHER_CTX*, EVP_CIPHER_CTX_new, (), ())
PASS_ON(void, EVP_CIPHER_CTX_free, (EVP_CIPHER_CTX* context), (context))
PASS_ON(int, EVP_CIPHER_CTX_ctrl, (EVP_CIPHER_CTX* context, int type, int number, void* data),
        (context, type, number, data))
PASS_ON(int, EVP_CipherInit_ex, (EVP_CIPHER_CTX* context, const EVP_CIPHER* cipher, ENGINE* engine, const Byte* key,
        const Byte* nonce, int seals), (context, cipher, engine, key, nonce, seals))
PASS_ON(int, EVP_CipherUpdate, (EVP_CIPHER_CTX* context, Byte* to, int* written, const Byte* from, int bytes),
        (context, to, written, from, bytes))
PASS_ON(int, EVP_CipherFinal_ex, (EVP_CIPHER_CTX* context, Byte* to, int* written), (context, to, written))
// clang-format on
