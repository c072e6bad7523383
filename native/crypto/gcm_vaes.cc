// AES-GCM (NIST SP 800-38D) on 512-bit VAES and VPCLMULQDQ. No branch or address depends on the key or the data.
// docs/security.md says why this is not left to a library, and how it is checked.
#include "crypto/gcm.h"

#ifdef __x86_64__

#include <cpuid.h>
#include <openssl/crypto.h>

#include <algorithm>
#include <limits>

#include "crypto/vaes/aes.h"
#include "crypto/vaes/counters.h"
#include "crypto/vaes/ghash.h"
#include "reduce/dispatch.h"

namespace sealring {
namespace {

using namespace vaes;

// The cipher is bound by arithmetic, so memory has time to deliver what comes next.
constexpr size_t kPrefetchBytes = 4096;

// The same bits as native/reduce gives, where every NaN is the same one.
SEALRING_VAES inline __m512i Float32Sums(__m512i a, __m512i b) {
  const __m512 sums = _mm512_castsi512_ps(a) + _mm512_castsi512_ps(b);
  const __m512 nans = _mm512_set1_ps(std::numeric_limits<float>::quiet_NaN());
  return _mm512_castps_si512(_mm512_mask_mov_ps(sums, _mm512_cmpunord_ps_mask(sums, sums), nans));
}

struct Operands {
  uint8_t* to;
  const uint8_t* from;
  const uint8_t* onto;  // The same as `to`, unless the text is summed.

  Operands At(size_t offset) const { return {to + offset, from + offset, onto + offset}; }
};

template <size_t kRounds>
class VaesGcm final : public SummingGcm {
 public:
  SEALRING_VAES explicit VaesGcm(const uint8_t* key) {
    secrets_.aes.ExpandKey(key);
    secrets_.powers.Fill(Lane<0>(secrets_.aes.Encrypt(_mm512_setzero_si512())));
  }

  ~VaesGcm() override { OPENSSL_cleanse(&secrets_, sizeof secrets_); }

  SEALRING_VAES void Begin(Direction direction, const uint8_t* nonce, std::span<const uint8_t> associated) override {
    sealing_ = direction == Direction::kSeal;
    associated_bytes_ = associated.size();
    text_bytes_ = 0;
    counters_ = FirstCounters(nonce);
    secrets_.tag_mask = Lane<0>(NextKeystream(1));
    secrets_.hash = _mm_setzero_si128();
    for (size_t done = 0; done < associated.size(); done += kVectorBytes) {
      Absorb(associated.data() + done, std::min(associated.size() - done, kVectorBytes));
    }
  }

  void Update(uint8_t* to, const uint8_t* from, size_t bytes) override { Crypt<false>({to, from, to}, bytes); }

  void UpdateOnto(uint8_t* to, const uint8_t* from, const uint8_t* onto, size_t bytes) override {
    Crypt<true>({to, from, onto}, bytes);
  }

  SEALRING_VAES void WriteTag(uint8_t* tag) override {
    if (const size_t begun = text_bytes_ % kBlockBytes) Absorb(begun_block_, begun);
    const __m128i bits = _mm_set_epi64x(8 * associated_bytes_, 8 * text_bytes_);
    const __m128i hash = secrets_.powers.Absorb(secrets_.hash, Reversed(InFirstLane(bits)), 1);
    _mm_storeu_si128(reinterpret_cast<__m128i*>(tag), Lane<0>(Reversed(InFirstLane(hash))) ^ secrets_.tag_mask);
  }

  bool CheckTag(const uint8_t* tag) override {
    uint8_t expected[kTagBytes];
    WriteTag(expected);
    return CRYPTO_memcmp(expected, tag, kTagBytes) == 0;
  }

 private:
  // Four blocks, of which only the first `used` may be used.
  SEALRING_VAES __m512i NextKeystream(size_t used) {
    const __m512i blocks = Reversed(counters_);
    counters_ = Advanced(counters_, used);
    return secrets_.aes.Encrypt(blocks);
  }

  // Up to a vector, padded with zeros to whole blocks.
  SEALRING_VAES void Absorb(const uint8_t* from, size_t bytes) {
    const __m512i blocks = _mm512_maskz_loadu_epi8(FirstBytes(bytes), from);
    secrets_.hash = secrets_.powers.Absorb(secrets_.hash, blocks, (bytes + kBlockBytes - 1) / kBlockBytes);
  }

  template <bool kSums>
  void Crypt(Operands operands, size_t bytes) {
    for (size_t done = 0, run = 0; done < bytes; done += run, text_bytes_ += run) {
      const size_t left = bytes - done, begun = text_bytes_ % kBlockBytes;
      if (begun > 0 || left < kBlockBytes) {
        run = std::min(left, kBlockBytes - begun);
        CryptWithinBlock<kSums>(operands.At(done), begun, run);
      } else if (left < kStrideBytes) {
        run = std::min(left - left % kBlockBytes, kVectorBytes);
        CryptWithinVector<kSums>(operands.At(done), run);
      } else {
        run = left - left % kStrideBytes;
        CryptStrides<kSums>(operands.At(done), run);
      }
    }
  }

  // Returns the ciphertext, which is valid only for `bytes`.
  template <bool kSums>
  SEALRING_VAES __m512i Apply(Operands operands, __m512i keystream, __mmask64 bytes) const {
    const __m512i in = _mm512_maskz_loadu_epi8(bytes, operands.from);
    __m512i out = in ^ keystream;
    if constexpr (kSums) out = Float32Sums(out, _mm512_maskz_loadu_epi8(bytes, operands.onto));
    _mm512_mask_storeu_epi8(operands.to, bytes, out);
    return sealing_ ? out : in;
  }

  template <bool kSums>
  SEALRING_VAES void CryptWithinBlock(Operands operands, size_t begun, size_t bytes) {
    if (begun == 0) _mm_storeu_si128(reinterpret_cast<__m128i*>(secrets_.keystream), Lane<0>(NextKeystream(1)));
    const __mmask64 mask = FirstBytes(bytes);
    const __m512i keystream = _mm512_maskz_loadu_epi8(mask, secrets_.keystream + begun);
    _mm512_mask_storeu_epi8(begun_block_ + begun, mask, Apply<kSums>(operands, keystream, mask));
    if (begun + bytes == kBlockBytes) Absorb(begun_block_, kBlockBytes);
  }

  template <bool kSums>
  SEALRING_VAES void CryptWithinVector(Operands operands, size_t bytes) {
    const size_t blocks = bytes / kBlockBytes;
    const __m512i ciphertext = Apply<kSums>(operands, NextKeystream(blocks), FirstBytes(bytes));
    secrets_.hash = secrets_.powers.Absorb(secrets_.hash, ciphertext, blocks);
  }

  // Sealing hashes a stride behind, as the ciphertext must exist first.
  template <bool kSums>
  SEALRING_VAES void CryptStrides(Operands operands, size_t bytes) {
    StrideCounters counters(counters_, secrets_.aes.RoundKey(0));
    const bool lags = !kSums && sealing_;
    const uint8_t* ciphertext = lags ? operands.to : operands.from;
    if (lags) Stride<true, false>(operands, nullptr, counters);
    for (size_t done = lags ? kStrideBytes : 0; done < bytes; done += kStrideBytes, ciphertext += kStrideBytes) {
      Stride<true, true, kSums>(operands.At(done), ciphertext, counters);
    }
    if (lags) Stride<false, true>({}, ciphertext, counters);
    counters_ = Advanced(counters_, bytes / kBlockBytes);
    OPENSSL_cleanse(&counters, sizeof counters);
  }

  // The hash's steps are spread among the cipher's, since the two use different parts of the core.
  // Inlined, it would have the compiler keep a pointer on the stack for every prefetch.
  template <bool kCrypts, bool kHashes, bool kSums = false>
  [[gnu::noinline]] SEALRING_VAES void Stride(Operands operands, const uint8_t* ciphertext, StrideCounters& counters) {
    constexpr size_t kMiddleRounds = kRounds - 1, kTurns = kMiddleRounds * kStrideVectors;
    __m512i blocks[kStrideVectors], key{};
    StrideHash hash(secrets_.powers, ciphertext, secrets_.hash);
    if constexpr (kCrypts) counters.Next(blocks);
#pragma GCC unroll 256
    for (size_t turn = 0; turn < kTurns; turn++) {
      if constexpr (kCrypts) {
        const size_t vector = turn % kStrideVectors;
        if (vector == 0) key = secrets_.aes.RoundKey(1 + turn / kStrideVectors);
        blocks[vector] = _mm512_aesenc_epi128(blocks[vector], key);
        ComputeHere(blocks[vector]);
        const Operands ahead = operands.At(kPrefetchBytes + turn / kMiddleRounds * kVectorBytes);
        if (turn % kMiddleRounds == 0) __builtin_prefetch(ahead.from);
        if (turn % kMiddleRounds == kMiddleRounds / 2) __builtin_prefetch(ahead.onto);
      }
      const size_t step = turn * StrideHash::kSteps / kTurns;
      if (kHashes && step != (turn + 1) * StrideHash::kSteps / kTurns) hash.Step(step);
    }
    if constexpr (kHashes) secrets_.hash = hash.Finish();
    if constexpr (kCrypts) {
      key = secrets_.aes.RoundKey(kRounds);
#pragma GCC unroll 16
      for (size_t i = 0; i < kStrideVectors; i++) {
        const Operands vector = operands.At(i * kVectorBytes);
        __m512i out = _mm512_aesenclast_epi128(blocks[i], key ^ _mm512_loadu_si512(vector.from));
        if constexpr (kSums) out = Float32Sums(out, _mm512_loadu_si512(vector.onto));
        _mm512_storeu_si512(vector.to, out);
      }
    }
  }

  struct {
    Powers powers;
    Aes<kRounds> aes;
    __m128i hash, tag_mask;
    uint8_t keystream[kBlockBytes];
  } secrets_;
  __m512i counters_;
  uint8_t begun_block_[kBlockBytes];  // The ciphertext so far, when an Update ends inside a block.
  uint64_t associated_bytes_ = 0, text_bytes_ = 0;
  bool sealing_ = true;
};

}  // namespace

// Older compilers do not know VAES in __builtin_cpu_supports.
bool HasVaes() {
  static const bool has = [] {
    constexpr unsigned kNeeded = bit_VAES | bit_VPCLMULQDQ;
    unsigned eax, ebx, ecx, edx;
    return ActiveVectors() == Vectors::kAvx512 && __builtin_cpu_supports("aes") &&
           __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ecx & kNeeded) == kNeeded;
  }();
  return has;
}

std::unique_ptr<Gcm> MakeVaesGcm(Cipher cipher, const uint8_t* key) {
  if (cipher == Cipher::kAes128Gcm) return std::make_unique<VaesGcm<10>>(key);
  return std::make_unique<VaesGcm<14>>(key);
}

}  // namespace sealring

#else

bool sealring::HasVaes() { return false; }
std::unique_ptr<sealring::Gcm> sealring::MakeVaesGcm(Cipher, const uint8_t*) { return nullptr; }

#endif
