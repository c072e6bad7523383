// What only the C interface offers of messages and groups. Every rank runs it, with the helper's path as its argument.
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "api/sealring.h"

#define EXPECT(holds) ((holds) ? (void)0 : Fail(__LINE__, #holds))
#define OK(call) EXPECT((call) == SEALRING_OK)

enum { kThreads = 4, kTurns = 60, kLongest = 50000 };

static sealring_comm* world;
static int32_t rank, size, next, previous;

static void Fail(int line, const char* what) {
  fprintf(stderr, "rank %d, line %d: %s (%s)\n", rank, line, what, sealring_last_error());
  exit(1);
}

static void Barrier(void) { OK(sealring_call(world, &(sealring_collective){.collective = SEALRING_BARRIER})); }

static sealring_envelope Finish(sealring_request* request, int status) {
  sealring_envelope envelope;
  EXPECT(sealring_wait(request, INFINITY) == status);
  sealring_envelope_of(request, &envelope);
  sealring_release(request);
  return envelope;
}

static size_t LengthOf(int turn) { return turn % 5 == 4 ? kLongest : (size_t)turn; }
static int32_t ValueOf(int32_t from, int32_t tag, int turn, size_t i) {
  return from + 7 * tag + 100 * turn + (int32_t)i;
}

// Each thread has a tag of its own, and makes a group of the same ranks as the others do.
static void* Exchange(void* argument) {
  const int32_t tag = (int32_t)(intptr_t)argument;
  int32_t *sent = malloc(4 * kLongest), *received = malloc(4 * kLongest);
  for (int turn = 0; turn < kTurns; turn++) {
    const int32_t shift = turn % size, from = (rank + size - shift) % size;
    for (size_t i = 0; i < LengthOf(turn); i++) sent[i] = ValueOf(rank, tag, turn, i);
    sealring_request* request;
    OK(sealring_receive(world, received, 4 * kLongest, from, tag, NULL, &request));
    OK(sealring_send(world, sent, 4 * LengthOf(turn), (rank + shift) % size, tag, turn % 7 == 0, NULL));
    const sealring_envelope envelope = Finish(request, SEALRING_OK);
    EXPECT(envelope.from == from && envelope.tag == tag && envelope.bytes == 4 * LengthOf(turn));
    for (size_t i = 0; i < LengthOf(turn); i++) EXPECT(received[i] == ValueOf(from, tag, turn, i));
  }
  free(sent);
  free(received);

  sealring_comm* group;
  OK(sealring_group(world, (int32_t[]){2, 0, 1}, 3, (char[]){(char)('a' + tag), 0}, &group));
  EXPECT(sealring_rank(group) == (rank + 1) % 3);
  int32_t bits = (1 << rank | 1) << tag;
  OK(sealring_call(group, &(sealring_collective){.collective = SEALRING_ALLREDUCE,
                                                 .type = SEALRING_INT32,
                                                 .op = SEALRING_BITWISE_XOR,
                                                 .count = 1,
                                                 .input = &bits,
                                                 .input_bytes = 4,
                                                 .output = &bits,
                                                 .output_bytes = 4}));
  EXPECT(bits == 7 << tag);
  OK(sealring_close(group));
  return NULL;
}

static void SendSynchronously(void) {
  sealring_request* request;
  OK(sealring_send(world, NULL, 0, next, 1, 1, &request));
  OK(sealring_probe(world, previous, 1, INFINITY, NULL, NULL));
  EXPECT(sealring_wait(request, 0.02) == SEALRING_PENDING);
  Barrier();
  OK(sealring_receive(world, NULL, 0, previous, 1, NULL, NULL));
  Finish(request, SEALRING_OK);
}

static void ClaimAndTruncate(void) {
  OK(sealring_send(world, "first", 6, next, 2, 0, NULL));
  OK(sealring_send(world, "second", 7, next, 2, 0, NULL));
  sealring_envelope envelope;
  sealring_message* claimed;
  while (sealring_probe(world, SEALRING_ANY, 2, 0, &envelope, &claimed) == SEALRING_PENDING) {
  }
  EXPECT(envelope.from == previous && envelope.bytes == 6);
  char text[8] = "";
  EXPECT(sealring_receive(world, text, 3, previous, 2, &envelope, NULL) == SEALRING_ERR_INPUT);
  EXPECT(envelope.bytes == 7 && strcmp(text, "sec") == 0);
  OK(sealring_receive_claimed(claimed, text, sizeof text, &envelope, NULL));
  EXPECT(envelope.bytes == 6 && strcmp(text, "first") == 0);
}

static void Cancel(void) {
  int32_t value = -1;
  sealring_request *cancelled, *matched;
  OK(sealring_receive(world, &value, 4, SEALRING_ANY, 3, NULL, &cancelled));
  EXPECT(sealring_probe(world, previous, 3, 0.01, NULL, NULL) == SEALRING_PENDING);
  OK(sealring_cancel(cancelled));
  EXPECT(Finish(cancelled, SEALRING_OK).cancelled && value == -1);
  Barrier();
  OK(sealring_send(world, &rank, 4, next, 3, 0, NULL));
  OK(sealring_probe(world, previous, 3, INFINITY, NULL, NULL));
  OK(sealring_receive(world, &value, 4, SEALRING_ANY, SEALRING_ANY, NULL, &matched));
  OK(sealring_cancel(matched));
  EXPECT(!Finish(matched, SEALRING_OK).cancelled && value == previous);
}

static void CloseAndFail(void) {
  sealring_comm* child;
  static char sent[100000], received[100000];
  sealring_request *send, *receive;
  OK(sealring_split(world, 0, 0, &child));
  memset(sent, 'a' + rank, sizeof sent);
  OK(sealring_send(child, sent, sizeof sent, next, 0, 0, &send));
  OK(sealring_receive(child, received, sizeof received, previous, 0, NULL, &receive));
  OK(sealring_close(child));
  EXPECT(sealring_outcome(send) == SEALRING_OK && sealring_outcome(receive) == SEALRING_OK);
  EXPECT(received[sizeof received - 1] == 'a' + previous);
  sealring_release(send);
  sealring_release(receive);

  OK(sealring_split(world, 0, 0, &child));
  if (rank == 0) OK(sealring_fail(child, SEALRING_ERR_INPUT, "on purpose"));
  EXPECT(sealring_receive(child, NULL, 0, 0, 0, NULL, NULL) == SEALRING_ERR_INPUT);
  OK(sealring_close(child));
}

int main(int count, char** arguments) {
  EXPECT(count == 2);
  OK(sealring_init(&(sealring_options){.helper = arguments[1], .options = "{\"timeout\": 30}"}, &world));
  rank = sealring_rank(world), size = sealring_size(world);
  next = (rank + 1) % size, previous = (rank + size - 1) % size;

  pthread_t threads[kThreads];
  for (intptr_t i = 0; i < kThreads; i++) pthread_create(&threads[i], NULL, Exchange, (void*)i);
  for (int i = 0; i < kThreads; i++) pthread_join(threads[i], NULL);
  Barrier();
  SendSynchronously();
  ClaimAndTruncate();
  Cancel();
  CloseAndFail();
  EXPECT(sealring_send(world, NULL, 0, size, 0, 0, NULL) == SEALRING_ERR_ARGUMENT);
  EXPECT(sealring_send(world, NULL, 0, next, SEALRING_ANY, 0, NULL) == SEALRING_ERR_ARGUMENT);
  OK(sealring_close(world));
  printf("rank %d is right\n", rank);
}
