// fate HELPER FATE: makes one sum, prints its helper's id, and meets its fate. test/ranks/door-peer.js is its twin in
// Node.
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "check.h"

static float data[17000];

static pid_t find_helper(void) {
  char path[64];
  snprintf(path, sizeof path, "/proc/self/task/%d/children", getpid());
  FILE* children = fopen(path, "r");
  pid_t helper = 0;
  CHECK(children && fscanf(children, "%d", &helper) == 1);
  fclose(children);
  return helper;
}

// A call that needed the helper would never end.
static void sum_with_helper_stopped(sealring_comm* world, pid_t helper) {
  CHECK(sum(world, data, 16500) == SEALRING_OK);
  kill(helper, SIGSTOP);
  for (size_t step = 0; step < 200; step++) {
    const size_t count = step < 100 ? 16500 : 16400 + step;
    data[count - 1] = 1;
    CHECK(sum(world, data, count) == SEALRING_OK && data[count - 1] == sealring_size(world));
  }
  kill(helper, SIGCONT);
}

int main(int argc, char** argv) {
  CHECK(argc == 3);
  const char* fate = argv[2];
  sealring_comm* world;
  CHECK(sealring_init(&(sealring_options){.helper = argv[1]}, &world) == SEALRING_OK);
  CHECK(sum(world, data, 1) == SEALRING_OK);
  const pid_t helper = find_helper();
  printf("helper %d\n", helper);
  fflush(stdout);
  if (!strcmp(fate, "helper-stopped")) return sum_with_helper_stopped(world, helper), 0;

  // Every rank is through its first sum before anything befalls this one.
  CHECK(sum(world, data, 1) == SEALRING_OK);
  if (!strcmp(fate, "killed")) raise(SIGKILL);
  if (!strcmp(fate, "frozen")) raise(SIGSTOP);
  if (!strcmp(fate, "failing")) exit(3);
  if (!strcmp(fate, "returning")) return 0;
  kill(helper, SIGKILL);
  int status;
  while ((status = sum(world, data, 1)) == SEALRING_OK) continue;
  printf("%s: %s\n", sealring_error_name(status), sealring_last_error());
  return 1;
}
