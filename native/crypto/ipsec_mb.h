// Intel's ipsec-mb, which is looked for at run time, so that one binary serves hosts with and without it.
#pragma once

#include "crypto/gcm.h"

namespace sealring {

// Whether it is installed, suits this processor, and gives the same bytes as OpenSSL. The first call loads it.
bool HasIpsecMb();

std::unique_ptr<Gcm> MakeIpsecMbGcm(Cipher cipher, const uint8_t* key);

}  // namespace sealring
