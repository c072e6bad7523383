// The arguments of one of MPI's own collectives. They are plain C, as they pass from a client through the core to the
// MPI plug-in.
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef struct {
  uint32_t world;  // Its handle in the plug-in.
  uint32_t kind, type, op, peer;
  const void* input;
  size_t input_bytes;
  void* output;
  size_t output_bytes;
  const int32_t *input_counts, *output_counts;  // Elements per rank, where they are not all equal.
  size_t input_count_length, output_count_length;
} sealring_plaintext;
