// Intel's ipsec-mb, which is looked for at run time, so that one binary serves hosts with and without it.
#pragma once

#include <string>
#include <vector>

#include "crypto/gcm.h"

namespace sealring {

// Loads the system's copy, and the one at `bundled` unless that is empty. A copy counts if it suits this processor and
// gives the same bytes as OpenSSL. Gives the instruction set of each that counts. Only the first call loads anything.
std::vector<std::string> LoadIpsecMb(const std::string& bundled);
// Chooses the copy for the ciphers that are made from now on, by its place in that list. At first it is the first.
void UseIpsecMb(size_t copy);

std::unique_ptr<Gcm> MakeIpsecMbGcm(Cipher cipher, const uint8_t* key);

// Whether the processor has vector AES instructions, with which AES-GCM runs several times as fast.
bool HasVectorAes();

}  // namespace sealring
