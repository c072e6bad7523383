// What the C programs of these tests share.
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "api/sealring.h"

#define CHECK(holds) check(holds, #holds, __LINE__)

static inline void check(int holds, const char* what, int line) {
  if (holds) return;
  fprintf(stderr, "failed at line %d: %s (%s)\n", line, what, sealring_last_error());
  exit(1);
}

static inline sealring_collective sum_of(float* data, size_t count) {
  return (sealring_collective){.collective = SEALRING_ALLREDUCE,
                               .type = SEALRING_FLOAT32,
                               .op = SEALRING_SUM,
                               .count = count,
                               .input = data,
                               .input_bytes = count * sizeof *data,
                               .output = data,
                               .output_bytes = count * sizeof *data};
}

static inline int sum(sealring_comm* comm, float* data, size_t count) {
  const sealring_collective call = sum_of(data, count);
  return sealring_call(comm, &call);
}
