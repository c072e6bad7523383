// What the core uses of glibc that version 2.28 lacks. These are hidden, so they serve only the bundled binary.
#include <dlfcn.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

// The names are given to the assembler, because glibc's headers have declared them with another visibility.
#define HIDDEN_AS(name) __asm__(#name) __attribute__((visibility("hidden")))

// Zero is always safe: it makes libstdc++ count references atomically.
char single_threaded HIDDEN_AS(__libc_single_threaded) = 0;

// On 64-bit Linux, the kernel's structure is glibc's.
int StatDescriptor(int descriptor, void* status) HIDDEN_AS(fstat);
int StatDescriptor(int descriptor, void* status) { return static_cast<int>(syscall(SYS_fstat, descriptor, status)); }

int WaitUntil(pthread_cond_t*, pthread_mutex_t*, clockid_t, const timespec*) HIDDEN_AS(pthread_cond_clockwait);
int WaitUntil(pthread_cond_t* condition, pthread_mutex_t* mutex, clockid_t clock, const timespec* deadline) {
  static const auto real = reinterpret_cast<decltype(&WaitUntil)>(dlsym(RTLD_DEFAULT, "pthread_cond_clockwait"));
  if (real) return real(condition, mutex, clock, deadline);
  // The older call knows only the wall clock.
  constexpr long kBillion = 1'000'000'000;
  timespec now, wall;
  clock_gettime(clock, &now);
  clock_gettime(CLOCK_REALTIME, &wall);
  const long nanoseconds = wall.tv_nsec + deadline->tv_nsec - now.tv_nsec + kBillion;
  const timespec moved{wall.tv_sec + (deadline->tv_sec - now.tv_sec) - 1 + nanoseconds / kBillion,
                       nanoseconds % kBillion};
  return pthread_cond_timedwait(condition, mutex, &moved);
}
