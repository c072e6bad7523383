// Where OpenSSL comes from. The core links none, so that one binary loads on hosts with any release of it.
#pragma once

namespace sealring {

// Takes OpenSSL from the executable, and not from the system's libcrypto. Call it before any cipher is made.
void UseHostOpenSsl();
// Throws ERR_CONFIG if there is none.
void RequireOpenSsl();

}  // namespace sealring
