// The layout of the library's table of functions (IMB_MGR) changes between releases, so a binary built against one
// header could call the wrong entry of another release. We therefore use no header. Each function is looked up by
// name, and the library's structures are opaque bytes with room to spare.
#include "crypto/ipsec_mb.h"

#include <dlfcn.h>
#include <openssl/crypto.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <numeric>
#include <optional>
#include <string>
#include <vector>

#include "failure.h"
#include "forks.h"
#include "reduce/dispatch.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace sealring {
namespace {

// Release 2.0 needs 1,264 bytes for its gcm_key_data and 88 for its gcm_context_data.
struct State {
  alignas(64) uint8_t key[4096];
  alignas(64) uint8_t context[512];
};

// The functions for one length of key and one instruction set.
struct Functions {
  using Update = void (*)(const void* key, void* context, uint8_t* to, const uint8_t* from, uint64_t bytes);
  using Finish = void (*)(const void* key, void* context, uint8_t* tag, uint64_t tag_bytes);

  void (*expand)(const void* raw_key, void* key);
  void (*begin)(const void* key, void* context, const uint8_t* nonce, const uint8_t* associated, uint64_t bytes);
  Update seal, open;
  Finish finish_seal, finish_open;
};

class IpsecMbGcm final : public Gcm {
 public:
  IpsecMbGcm(const Functions& functions, const uint8_t* key) : functions_(functions) {
    functions_.expand(key, state_.key);
  }
  ~IpsecMbGcm() override { OPENSSL_cleanse(&state_, sizeof state_); }

  void Begin(Direction direction, const uint8_t* nonce, std::span<const uint8_t> associated) override {
    update_ = direction == Direction::kSeal ? functions_.seal : functions_.open;
    functions_.begin(state_.key, state_.context, nonce, associated.data(), associated.size());
  }

  void Update(uint8_t* to, const uint8_t* from, size_t bytes) override {
    if (bytes > 0) update_(state_.key, state_.context, to, from, bytes);
  }

  void WriteTag(uint8_t* tag) override { functions_.finish_seal(state_.key, state_.context, tag, kTagBytes); }

  bool CheckTag(const uint8_t* tag) override {
    uint8_t expected[kTagBytes] = {};
    functions_.finish_open(state_.key, state_.context, expected, kTagBytes);
    return CRYPTO_memcmp(expected, tag, kTagBytes) == 0;
  }

 private:
  const Functions functions_;
  Functions::Update update_ = nullptr;
  State state_;
  const WipeOnFork wipe_{[this] { explicit_bzero(&state_, sizeof state_); }};
};

// The endings of the library's function names that this processor can run, the fastest first.
std::vector<std::string> InstructionSets() {
  std::vector<std::string> sets;
#ifdef __x86_64__
  if (!__builtin_cpu_supports("aes") || !__builtin_cpu_supports("pclmul") || !__builtin_cpu_supports("sse4.2"))
    return {};
  const bool vaes = HasVectorAes();
  const Vectors vectors = __builtin_cpu_supports("bmi2") ? ActiveVectors() : Vectors::kPortable;
  if (vaes && vectors >= Vectors::kAvx512) sets.push_back("vaes_avx512");
  if (vaes && vectors >= Vectors::kAvx2) sets.push_back("vaes_avx2");
  if (vectors >= Vectors::kAvx512) sets.push_back("avx512");
  if (vectors >= Vectors::kAvx2) sets.push_back("avx_gen4");
  sets.push_back("sse");
#endif
  return sets;
}

// Seals in pieces that begin within a block, as frames of several blocks do, and opens that again in place.
bool AgreesWithOpenSsl(const Functions& functions, Cipher cipher) {
  constexpr size_t kTextBytes = 5'333, kFirstPiece = 1'041;
  std::vector<uint8_t> text(kTextBytes);
  std::iota(text.begin(), text.end(), 1);
  const uint8_t *key = text.data(), *nonce = key + 32;
  const auto run = [&](Gcm& gcm, Gcm::Direction direction, uint8_t* to, const uint8_t* from) {
    gcm.Begin(direction, nonce, {text.data(), 48});
    gcm.Update(to, from, kFirstPiece);
    gcm.Update(to + kFirstPiece, from + kFirstPiece, kTextBytes - kFirstPiece);
  };
  const auto seal = [&](Gcm& gcm) {
    std::vector<uint8_t> sealed(kTextBytes + kTagBytes);
    run(gcm, Gcm::Direction::kSeal, sealed.data(), text.data());
    gcm.WriteTag(sealed.data() + kTextBytes);
    return sealed;
  };
  IpsecMbGcm gcm(functions, key);
  std::vector<uint8_t> bytes = seal(gcm);
  if (bytes != seal(*MakeGcm(cipher, CipherLibrary::kOpenSsl, key))) return false;
  run(gcm, Gcm::Direction::kOpen, bytes.data(), bytes.data());
  return gcm.CheckTag(bytes.data() + kTextBytes) && std::equal(text.begin(), text.end(), bytes.begin());
}

std::optional<Functions> FindFunctions(void* library, Cipher cipher, const std::string& set) {
  const std::string bits = cipher == Cipher::kAes128Gcm ? "128" : "256";
  const auto find = [&]<class Function>(Function& function, const std::string& name) {
    function = reinterpret_cast<Function>(dlsym(library, ("aes_gcm_" + name + "_" + set).c_str()));
    return function != nullptr;
  };
  Functions found;
  const bool complete = find(found.expand, "pre_" + bits) && find(found.begin, "init_" + bits) &&
                        find(found.seal, "enc_" + bits + "_update") && find(found.open, "dec_" + bits + "_update") &&
                        find(found.finish_seal, "enc_" + bits + "_finalize") &&
                        find(found.finish_open, "dec_" + bits + "_finalize");
  return complete && AgreesWithOpenSsl(found, cipher) ? std::optional(found) : std::nullopt;
}

struct Copy {
  std::string instruction_set;
  Functions aes128, aes256;
};

std::optional<Copy> Open(const std::string& name) {
  void* library = dlopen(name.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (!library) return std::nullopt;
  for (const std::string& set : InstructionSets()) {
    const auto aes128 = FindFunctions(library, Cipher::kAes128Gcm, set);
    const auto aes256 = FindFunctions(library, Cipher::kAes256Gcm, set);
    if (aes128 && aes256) return Copy{set, *aes128, *aes256};
  }
  dlclose(library);
  return std::nullopt;
}

std::vector<Copy> OpenAll(const std::string& bundled) {
  const char* unwanted = std::getenv("SEALRING_WITHOUT");
  if (unwanted && std::string_view(unwanted).find("ipsec-mb") != std::string_view::npos) return {};
  // A later major release might change these functions' arguments, so only known ones are opened.
  auto systems = Open("libIPSec_MB.so.2");
  if (!systems) systems = Open("libIPSec_MB.so.1");
  std::vector<Copy> copies;
  for (const auto& copy : {systems, bundled.empty() ? std::nullopt : Open(bundled)}) {
    if (copy) copies.push_back(*copy);
  }
  return copies;
}

// Never destroyed, as a rank may change its key while the process exits.
const std::vector<Copy>& Copies(std::string_view bundled = {}) {
  static const auto& copies = *new std::vector(OpenAll(std::string(bundled)));
  return copies;
}

std::atomic<size_t> copy_in_use = 0;

}  // namespace

std::vector<std::string> LoadIpsecMb(const std::string& bundled) {
  std::vector<std::string> sets;
  for (const Copy& copy : Copies(bundled)) sets.push_back(copy.instruction_set);
  return sets;
}

void UseIpsecMb(size_t copy) {
  Require(copy < Copies().size(), "there is no such copy of ipsec-mb");
  copy_in_use = copy;
}

std::unique_ptr<Gcm> MakeIpsecMbGcm(Cipher cipher, const uint8_t* key) {
  if (Copies().empty()) throw Failure(Code::kConfig, "ipsec-mb is not installed, or this processor cannot run it");
  const Copy& copy = Copies()[copy_in_use];
  return std::make_unique<IpsecMbGcm>(cipher == Cipher::kAes128Gcm ? copy.aes128 : copy.aes256, key);
}

bool HasVectorAes() {
#ifdef __x86_64__
  constexpr unsigned kBoth = bit_VAES | bit_VPCLMULQDQ;
  unsigned eax, ebx, ecx, edx;
  return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ecx & kBoth) == kBoth;
#else
  return false;
#endif
}

}  // namespace sealring
