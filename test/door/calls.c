// Makes every collective call through the C interface, with different data on every rank, and checks each element.
//   calls HELPER [FOLDER RANK SIZE]    With a folder, this program carries the handshake itself, in files there.
#include <math.h>
#include <string.h>
#include <unistd.h>

#include "check.h"

enum { kMostRanks = 8, kMostElements = 100000 };
static int rank, size;
static int32_t input[kMostRanks * kMostElements], output[kMostRanks * kMostElements];

// What rank `from` gives at index `at` of its part for rank `to`.
static int32_t value(int from, int to, uint64_t at) { return (from + 1) * 1000000 + to * 10000 + (int32_t)(at % 9973); }

static int32_t total(int to, uint64_t at) {
  int32_t all = 0;
  for (int from = 0; from < size; from++) all += value(from, to, at);
  return all;
}

// The length of the part that goes from one rank to another. Some uneven parts are empty.
static uint64_t length_of(const sealring_collective* call, uint64_t base, int from, int to) {
  if (!call->uneven) return base;
  const int gathers = call->collective == SEALRING_ALLGATHER || call->collective == SEALRING_GATHER;
  const int owner = call->collective == SEALRING_ALLTOALL ? from + 2 * to : gathers ? from : to;
  return base * (uint64_t)(owner % 3) / 2;
}

static void try_call(sealring_comm* comm, int collective, int uneven, uint64_t base, int is_blocking) {
  uint64_t counts[kMostRanks], receive_counts[kMostRanks];
  sealring_collective call = {.collective = collective,
                              .type = SEALRING_INT32,
                              .root = size - 1,
                              .uneven = uneven,
                              .counts = counts,
                              .receive_counts = receive_counts,
                              .input = input,
                              .input_bytes = sizeof input,
                              .output = output,
                              .output_bytes = sizeof output};
  const int scatters =
      collective == SEALRING_REDUCE_SCATTER || collective == SEALRING_SCATTER || collective == SEALRING_ALLTOALL;
  const int gathers =
      collective == SEALRING_ALLGATHER || collective == SEALRING_GATHER || collective == SEALRING_ALLTOALL;
  const int sums =
      collective == SEALRING_ALLREDUCE || collective == SEALRING_REDUCE || collective == SEALRING_REDUCE_SCATTER;
  call.count = length_of(&call, base, rank, rank);
  for (int peer = 0; peer < size; peer++) {
    counts[peer] = scatters ? length_of(&call, base, rank, peer) : length_of(&call, base, peer, rank);
    receive_counts[peer] = length_of(&call, base, peer, rank);
  }
  size_t filled = 0;
  for (int to = 0; to < (scatters ? size : 1); to++) {
    for (uint64_t at = 0; at < length_of(&call, base, rank, to); at++) input[filled++] = value(rank, to, at);
  }
  memset(output, 0, (base * (size_t)size + 1) * sizeof *output);

  if (is_blocking) {
    CHECK(sealring_call(comm, &call) == SEALRING_OK);
  } else {
    // A call that is begun later keeps its place, even behind one that must first learn its lengths.
    float one = 1;
    const sealring_collective next = sum_of(&one, 1);
    sealring_request *request, *later;
    CHECK(sealring_begin(comm, &call, &request) == SEALRING_OK && sealring_begin(comm, &next, &later) == SEALRING_OK);
    for (uint64_t seen = 0; sealring_outcome(request) == SEALRING_PENDING;) sealring_await_any(comm, &seen, INFINITY);
    CHECK(sealring_outcome(request) == SEALRING_OK && sealring_wait(later, INFINITY) == SEALRING_OK && one == size);
    sealring_release(request);
    sealring_release(later);
  }

  const int is_root = rank == call.root;
  if (collective == SEALRING_BROADCAST ? is_root
                                       : (collective == SEALRING_REDUCE || collective == SEALRING_GATHER) && !is_root)
    return;
  const int to = scatters ? rank : 0;
  size_t read = 0;
  for (int from = gathers ? 0 : call.root; from < size; from++) {
    for (uint64_t at = 0; at < length_of(&call, base, from, rank); at++) {
      CHECK(output[read++] == (sums ? total(to, at) : value(from, to, at)));
    }
  }
  CHECK(output[read] == 0);
}

static void try_all_calls(sealring_comm* comm) {
  rank = sealring_rank(comm);
  size = sealring_size(comm);
  const uint64_t lengths[] = {0, 2, 1001, kMostElements - 1};
  for (int collective = SEALRING_ALLREDUCE; collective < SEALRING_BARRIER; collective++) {
    const int has_parts =
        collective != SEALRING_ALLREDUCE && collective != SEALRING_BROADCAST && collective != SEALRING_REDUCE;
    for (int i = 0; i < (has_parts ? 16 : 8); i++) try_call(comm, collective, i / 8, lengths[i % 4], i / 4 % 2);
  }
  CHECK(sealring_call(comm, &(sealring_collective){.collective = SEALRING_BARRIER}) == SEALRING_OK);
}

static void try_overlap_and_scales(sealring_comm* comm) {
  float data[] = {rank, 2 * rank, 3 * rank, -1};
  sealring_collective call = sum_of(data, 3);
  call.output = data + 1;
  call.op = SEALRING_AVERAGE;
  call.postscale = 2;
  CHECK(sealring_call(comm, &call) == SEALRING_OK);
  for (int i = 1; i <= 3; i++) CHECK(fabsf(data[i] - (float)(i * (size - 1))) < 1e-5);
}

// Rank 1 gives too short an array, and goes on. Its peers must not take its next call for this one.
static void try_refusal(sealring_comm* comm) {
  float data[] = {1, 1};
  sealring_collective call = sum_of(data, 2);
  if (rank == 1) call.output_bytes = sizeof *data;
  CHECK(sealring_call(comm, &call) == (rank == 1 ? SEALRING_ERR_ARGUMENT : SEALRING_ERR_MISMATCH));
  if (rank == 1) CHECK(sum(comm, data, 2) == SEALRING_ERR_MISMATCH);
}

static int exchange_in_files(void* folder, const void* mine, size_t length, double seconds, sealring_gathered* all) {
  static int round;
  static char bytes[1 << 16];
  char path[4096], partial[4096];
  snprintf(path, sizeof path, "%s/%d-%d", (char*)folder, ++round, rank);
  snprintf(partial, sizeof partial, "%s/partial-%d", (char*)folder, rank);
  FILE* file = fopen(partial, "w");
  CHECK(fwrite(mine, 1, length, file) == length && fclose(file) == 0 && rename(partial, path) == 0);
  for (int peer = 0; peer < size; peer++) {
    snprintf(path, sizeof path, "%s/%d-%d", (char*)folder, round, peer);
    for (; !(file = fopen(path, "r")); usleep(2000)) {
      if ((seconds -= 0.002) < 0) return SEALRING_ERR_TIMEOUT;
    }
    all->add(all, bytes, fread(bytes, 1, sizeof bytes, file));
    fclose(file);
  }
  return SEALRING_OK;
}

int main(int argc, char** argv) {
  sealring_options options = {.helper = argv[1]};
  if (argc == 5) {
    options.exchange = exchange_in_files;
    options.context = argv[2];
    options.rank = rank = atoi(argv[3]);
    options.size = size = atoi(argv[4]);
  }
  sealring_comm *world, *reversed;
  const int status = sealring_init(&options, &world);
  if (status != SEALRING_OK) return printf("%s: %s\n", sealring_error_name(status), sealring_last_error()), 2;
  CHECK(sealring_size(world) <= kMostRanks);
  CHECK(sealring_split(world, 0, -sealring_rank(world), &reversed) == SEALRING_OK);
  CHECK(sealring_rank(reversed) == sealring_size(world) - 1 - sealring_rank(world));
  try_all_calls(reversed);
  try_overlap_and_scales(reversed);
  try_refusal(reversed);
  sealring_close(reversed);
  try_all_calls(world);
  const char* info;
  CHECK(sealring_describe(world, "info", &info) == SEALRING_OK);
  printf("%s\n", info);
  CHECK(sealring_close(world) == SEALRING_OK);
  return 0;
}
