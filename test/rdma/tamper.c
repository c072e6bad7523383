// Preloaded into a rank, this spoils a long message just before UCX takes it. A change on the cable would not do: the
// adapter drops a packet whose CRC is wrong, and whoever changes one on purpose mends its CRC.
// TAMPER=change flips a bit, and TAMPER=replay sends the long message before it once more in its place.
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <ucp/api/ucp.h>

enum { kLongBytes = 4096, kMostBytes = 1 << 20 };

ucs_status_ptr_t ucp_am_send_nbx(ucp_ep_h endpoint, unsigned id, const void* header, size_t header_bytes,
                                 const void* data, size_t bytes, const ucp_request_param_t* params) {
  static __typeof__(ucp_am_send_nbx)* send;
  static unsigned char earlier[kMostBytes];
  static size_t earlier_bytes;
  if (!send) send = dlsym(dlopen("libucp.so.0", RTLD_LAZY | RTLD_NOLOAD), "ucp_am_send_nbx");

  const char* mode = getenv("TAMPER");
  if (mode && bytes >= kLongBytes && bytes <= kMostBytes) {
    unsigned char* message = (unsigned char*)data;
    if (strcmp(mode, "change") == 0) {
      message[bytes / 2] ^= 1;
    } else if (bytes == earlier_bytes) {
      memcpy(message, earlier, bytes);
    } else {
      memcpy(earlier, message, earlier_bytes = bytes);
    }
  }
  return send(endpoint, id, header, header_bytes, data, bytes, params);
}
