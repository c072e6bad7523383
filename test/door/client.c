// A program with no Node in its process. It sums arrays from two threads on two communicators, forks, and exits without
// closing anything.  Usage: client HELPER
#include <dirent.h>
#include <math.h>
#include <pthread.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

static int begin_and_wait(sealring_comm* comm, float* data, size_t count) {
  const sealring_collective call = sum_of(data, count);
  sealring_request* request;
  CHECK(sealring_begin(comm, &call, &request) == SEALRING_OK);
  const int status = sealring_wait(request, INFINITY);
  sealring_release(request);
  return status;
}

struct worker {
  sealring_comm* comm;
  int number;
};

// Each rank holds back another thread, so the two ranks reach the two communicators in opposite orders.
static void* work(void* argument) {
  const struct worker* self = argument;
  const int rank = sealring_rank(self->comm), size = sealring_size(self->comm);
  float* data = malloc(300000 * sizeof *data);
  for (int step = 0; step < 60; step++) {
    if (step % 10 == 0 && (rank + self->number) % 2 == 0) usleep(20000);
    const size_t count = step % 7 == 6 ? 250000 + (size_t)step : 1 + (size_t)step * 37;
    for (size_t i = 0; i < count; i++) data[i] = (float)((rank + 1) * (i % 100) + 1000 * self->number + step);
    CHECK((step % 3 ? sum : begin_and_wait)(self->comm, data, count) == SEALRING_OK);
    for (size_t i = 0; i < count; i++) {
      CHECK(data[i] == (float)(size * (size + 1) / 2 * (i % 100) + size * (1000 * self->number + step)));
    }
  }
  free(data);
  return NULL;
}

static int count_sockets(void) {
  DIR* listing = opendir("/proc/self/fd");
  int sockets = 0;
  for (struct dirent* entry; (entry = readdir(listing));) {
    char target[64] = "";
    if (readlinkat(dirfd(listing), entry->d_name, target, sizeof target - 1) > 0)
      sockets += !strncmp(target, "socket:", 7);
  }
  closedir(listing);
  return sockets;
}

// A forked child lacks its parent's other threads, so LeakSanitizer would take all that they hold for leaks.
static int is_child;
int __lsan_is_turned_off(void) { return is_child; }

int main(int argc, char** argv) {
  CHECK(argc == 2);
  const int inherited = count_sockets();
  const sealring_options options = {.helper = argv[1]};
  // It never closes these, as a program need not. They are static, so that they are no leak when the process exits.
  static struct worker workers[2] = {{NULL, 0}, {NULL, 1}};
  CHECK(sealring_init(&options, &workers[0].comm) == SEALRING_OK);
  sealring_comm* world = workers[0].comm;
  CHECK(sealring_split(world, 0, -sealring_rank(world), &workers[1].comm) == SEALRING_OK);

  pthread_t threads[2];
  for (int i = 0; i < 2; i++) CHECK(pthread_create(&threads[i], NULL, work, &workers[i]) == 0);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);

  float one = 1;
  const int in_use = count_sockets();
  CHECK(in_use > inherited);
  const pid_t child = fork();
  if (child == 0) {
    is_child = 1;
    // Under MPI's launcher, the MPI library has sockets of its own.
    CHECK(getenv("PMIX_RANK") ? count_sockets() < in_use : count_sockets() == inherited);
    CHECK(sum(world, &one, 1) == SEALRING_ERR_CLOSED && one == 1);
    exit(0);
  }
  int status = -1;
  CHECK(waitpid(child, &status, 0) == child && status == 0);
  CHECK(sum(world, &one, 1) == SEALRING_OK && one == sealring_size(world));
  printf("rank %d of %d on host %d is right\n", sealring_rank(world), sealring_size(world),
         sealring_host_of(world, sealring_rank(world)));
  return 0;
}
