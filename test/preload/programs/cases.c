// cases NAME...: what a comparison with plaintext MPI cannot show. Rank 0 prints "NAME holds" for each case that does.
// It needs three ranks, of which the first two share a host.
#include <mpi.h>
#ifdef OPEN_MPI
#include <mpi-ext.h>
#define MPI_Allreduce_init MPIX_Allreduce_init
#endif
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { THREADS = 3, ROUNDS = 20, LONG_COUNT = 300000 };

static int rank, size, next, previous, thread_level;
static const char* program;

#define REQUIRE(condition) require(condition, #condition, __LINE__)
static void require(int holds, const char* condition, int line) {
  if (holds) return;
  fprintf(stderr, "line %d: %s does not hold\n", line, condition);
  MPI_Abort(MPI_COMM_WORLD, 3);
}

static MPI_Comm this_host(void) {
  MPI_Comm host;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &host);
  return host;
}

static MPI_Comm thread_comms[THREADS];

// Each thread has a tag on the world, and makes communicators of its own.
static void* communicate(void* number) {
  const int thread = (int)(size_t)number;
  MPI_Comm own;
  MPI_Comm_dup(thread_comms[thread], &own);
  for (int round = 0; round < ROUNDS; round++) {
    int sent = 1000 * round + 10 * thread + rank, received = -1, sum = -1;
    MPI_Request request;
    MPI_Message message;
    MPI_Issend(&sent, 1, MPI_INT, next, thread, MPI_COMM_WORLD, &request);
    MPI_Mprobe(MPI_ANY_SOURCE, thread, MPI_COMM_WORLD, &message, MPI_STATUS_IGNORE);
    MPI_Mrecv(&received, 1, MPI_INT, &message, MPI_STATUS_IGNORE);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    MPI_Allreduce(&sent, &sum, 1, MPI_INT, MPI_SUM, own);
    REQUIRE(received == sent - rank + previous);
    REQUIRE(sum == size * (sent - rank) + size * (size - 1) / 2);
  }
  MPI_Comm_free(&own);
  return NULL;
}

static void threads(void) {
  REQUIRE(thread_level == MPI_THREAD_MULTIPLE);
  pthread_t started[THREADS];
  for (size_t at = 0; at < THREADS; at++) MPI_Comm_dup(MPI_COMM_WORLD, &thread_comms[at]);
  for (size_t at = 0; at < THREADS; at++) pthread_create(&started[at], NULL, communicate, (void*)at);
  for (size_t at = 0; at < THREADS; at++) pthread_join(started[at], NULL);
}

// The two calls look alike, so nothing but their requests tells them apart.
static void persistent_in_any_order(void) {
  int values[2] = {1 + rank, 100 * (1 + rank)}, sums[2];
  MPI_Request requests[2];
  for (int at = 0; at < 2; at++) {
    MPI_Allreduce_init(&values[at], &sums[at], 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD, MPI_INFO_NULL, &requests[at]);
  }
  for (int round = 0; round < 2; round++) {
    for (int at = 0; at < 2; at++) MPI_Start(&requests[(at + rank + round) % 2]);
    for (int at = 0; at < 2; at++) MPI_Wait(&requests[at], MPI_STATUS_IGNORE);
    REQUIRE(sums[0] == 6 && sums[1] == 600);
  }
  for (int at = 0; at < 2; at++) MPI_Request_free(&requests[at]);
}

// A long message of MPI's own must move while its receiver waits in a sealed call, and the reverse.
static void mixed_progress(void) {
  MPI_Comm host = this_host();
  int *data = calloc(LONG_COUNT, sizeof(int)), word = 0;
  MPI_Request request;
  for (int turn = 0; turn < 2 && rank < 2; turn++) {
    const MPI_Comm first = turn ? MPI_COMM_WORLD : host, second = turn ? host : MPI_COMM_WORLD;
    data[LONG_COUNT - 1] = rank == 0 ? 7 + turn : 0;
    if (rank == 0) {
      MPI_Ssend(data, LONG_COUNT, MPI_INT, 1, 0, first);
      MPI_Send(&word, 1, MPI_INT, 1, 1, second);
    } else {
      MPI_Irecv(data, LONG_COUNT, MPI_INT, 0, 0, first, &request);
      MPI_Recv(&word, 1, MPI_INT, 0, 1, second, MPI_STATUS_IGNORE);
      MPI_Wait(&request, MPI_STATUS_IGNORE);
    }
    REQUIRE(data[LONG_COUNT - 1] == 7 + turn);
  }
  free(data);
}

// One array holds requests of MPI's own, sealed ones, an inactive one and a null one.
static void mixed_requests(void) {
  MPI_Comm host = this_host();
  for (int way = 0; way < 3; way++) {
    int near = -1, far = -1, done = 0, indices[6];
    MPI_Request requests[6] = {MPI_REQUEST_NULL};
    MPI_Status statuses[6];
    MPI_Recv_init(&far, 1, MPI_INT, previous, 9, MPI_COMM_WORLD, &requests[1]);
    MPI_Irecv(&near, 1, MPI_INT, MPI_ANY_SOURCE, 2, host, &requests[2]);
    MPI_Irecv(&far, 1, MPI_INT, previous, 3, MPI_COMM_WORLD, &requests[3]);
    MPI_Issend(&rank, 1, MPI_INT, rank == 0, 2, host, &requests[4]);
    MPI_Issend(&rank, 1, MPI_INT, next, 3, MPI_COMM_WORLD, &requests[5]);
    if (way == 0) MPI_Waitall(6, requests, statuses);
    REQUIRE(way != 0 || (statuses[2].MPI_TAG == 2 && statuses[3].MPI_TAG == 3));
    while (way == 1 && done != MPI_UNDEFINED) MPI_Waitany(6, requests, &done, statuses);
    while (way == 2 && done != MPI_UNDEFINED) MPI_Waitsome(6, requests, &done, indices, statuses);
    REQUIRE(near == (rank < 2 ? 1 - rank : rank) && far == previous);
    for (int at = 0; at < 6; at++) REQUIRE((requests[at] == MPI_REQUEST_NULL) == (at != 1));
    MPI_Request_free(&requests[1]);
  }
}

// MPI gives the handle of a freed datatype to the next one, here of another size.
static void freed_datatypes(void) {
  for (int length = 1; length <= 4; length++) {
    int sent[4] = {rank, 1, 2, 3}, received[4] = {-1, -1, -1, -1}, count;
    MPI_Datatype type;
    MPI_Request request;
    MPI_Status status;
    MPI_Type_contiguous(length, MPI_INT, &type);
    MPI_Type_commit(&type);
    MPI_Bsend_init(sent, 1, type, next, 0, MPI_COMM_WORLD, &request);
    MPI_Type_free(&type);
    MPI_Start(&request);
    MPI_Recv(received, 4, MPI_INT, previous, 0, MPI_COMM_WORLD, &status);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    MPI_Request_free(&request);
    MPI_Barrier(MPI_COMM_WORLD);
    MPI_Get_count(&status, MPI_INT, &count);
    REQUIRE(count == length && received[0] == previous);
  }
}

static void absolute_addresses(void) {
  int whole = rank, lengths[] = {1, 1};
  double real = rank + 0.5;
  MPI_Aint addresses[2];
  MPI_Datatype both, types[] = {MPI_INT, MPI_DOUBLE};
  MPI_Get_address(&whole, &addresses[0]);
  MPI_Get_address(&real, &addresses[1]);
  MPI_Type_create_struct(2, lengths, addresses, types, &both);
  MPI_Type_commit(&both);
  MPI_Bcast(MPI_BOTTOM, 1, both, 2, MPI_COMM_WORLD);
  REQUIRE(whole == 2 && real == 2.5);
  MPI_Type_free(&both);

  MPI_Comm ring;
  int periodic = 1, received[2] = {-1, -1};
  MPI_Aint sources[2], targets[2];
  const MPI_Datatype ints[] = {MPI_INT, MPI_INT};
  MPI_Cart_create(MPI_COMM_WORLD, 1, &size, &periodic, 0, &ring);
  for (int side = 0; side < 2; side++) {
    MPI_Get_address(&rank, &sources[side]);
    MPI_Get_address(&received[side], &targets[side]);
  }
  MPI_Neighbor_alltoallw(MPI_BOTTOM, lengths, sources, ints, MPI_BOTTOM, lengths, targets, ints, ring);
  REQUIRE(received[0] == previous && received[1] == next);
}

static int handled_class;
static char handled_text[MPI_MAX_ERROR_STRING];

static void note_error(MPI_Comm* comm, int* code, ...) {
  int length;
  (void)comm;
  MPI_Error_class(*code, &handled_class);
  MPI_Error_string(*code, handled_text, &length);
}

static MPI_Comm world_with_handler(void) {
  MPI_Comm comm;
  MPI_Errhandler handler;
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  MPI_Comm_create_errhandler(note_error, &handler);
  MPI_Comm_set_errhandler(comm, handler);
  return comm;
}

#define FAILS_WITH(error_class, call) REQUIRE((handled_class = 0, call != MPI_SUCCESS && handled_class == error_class))

static void bad_arguments(void) {
  const MPI_Comm comm = world_with_handler();
  int sent[2] = {rank, 5}, received[2] = {-1, -1};
  double real = 0;
  FAILS_WITH(MPI_ERR_RANK, MPI_Send(sent, 1, MPI_INT, size, 0, comm));
  FAILS_WITH(MPI_ERR_TAG, MPI_Send(sent, 1, MPI_INT, next, -5, comm));
  FAILS_WITH(MPI_ERR_COUNT, MPI_Send(sent, -1, MPI_INT, next, 0, comm));
  FAILS_WITH(MPI_ERR_TYPE, MPI_Send(sent, 1, MPI_DATATYPE_NULL, next, 0, comm));
  FAILS_WITH(MPI_ERR_ROOT, MPI_Bcast(sent, 1, MPI_INT, size, comm));
  FAILS_WITH(MPI_ERR_OP, MPI_Allreduce(MPI_IN_PLACE, &real, 1, MPI_DOUBLE, MPI_BXOR, comm));

  MPI_Request requests[2];
  MPI_Status statuses[2];
  FAILS_WITH(MPI_ERR_TRUNCATE,
             MPI_Sendrecv(sent, 2, MPI_INT, next, 0, received, 1, MPI_INT, previous, 0, comm, statuses));
  REQUIRE(received[0] == previous && received[1] == -1);
  MPI_Isend(sent, 2, MPI_INT, next, 0, comm, &requests[0]);
  MPI_Irecv(received, 1, MPI_INT, previous, 0, comm, &requests[1]);
  FAILS_WITH(MPI_ERR_IN_STATUS, MPI_Waitall(2, requests, statuses));
  REQUIRE(statuses[0].MPI_ERROR == MPI_SUCCESS && statuses[1].MPI_ERROR == MPI_ERR_TRUNCATE);
  // None of that has harmed the communicator.
  REQUIRE(MPI_Allreduce(sent, received, 2, MPI_INT, MPI_SUM, comm) == MPI_SUCCESS && received[1] == 15);
}

static int sum_of_different_lengths(MPI_Comm comm) {
  int values[3] = {0};
  return MPI_Allreduce(MPI_IN_PLACE, values, 1 + rank, MPI_INT, MPI_SUM, comm);
}

static void handled_mismatch(void) {
  REQUIRE(sum_of_different_lengths(world_with_handler()) != MPI_SUCCESS);
  REQUIRE(strstr(handled_text, "sealring: ERR_MISMATCH") != NULL);
}

static void fatal_mismatch(void) { sum_of_different_lengths(MPI_COMM_WORLD); }

static void window_on(MPI_Comm comm) {
  int *cell, place, ranks;
  MPI_Win window;
  MPI_Comm_rank(comm, &place);
  MPI_Comm_size(comm, &ranks);
  MPI_Win_allocate_shared(sizeof(int), sizeof(int), MPI_INFO_NULL, comm, &cell, &window);
  MPI_Win_fence(0, window);
  MPI_Put(&place, 1, MPI_INT, (place + 1) % ranks, 0, 1, MPI_INT, window);
  MPI_Win_fence(0, window);
  REQUIRE(*cell == (place + ranks - 1) % ranks);
  MPI_Win_free(&window);
}

// The file is beside the program.
static void write_file(MPI_Comm comm, int is_collective) {
  char path[4096], host[256] = "";
  int found = -1;
  MPI_File file;
  if (comm != MPI_COMM_WORLD) gethostname(host, sizeof host - 1);
  snprintf(path, sizeof path, "%s.%s.data", program, host);
  REQUIRE(MPI_File_open(comm, path, MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL, &file) == MPI_SUCCESS);
  (is_collective ? MPI_File_write_at_all : MPI_File_write_at)(file, 4 * rank, &rank, 1, MPI_INT, MPI_STATUS_IGNORE);
  MPI_File_read_at(file, 4 * rank, &found, 1, MPI_INT, MPI_STATUS_IGNORE);
  REQUIRE(found == rank);
  MPI_File_close(&file);
}

static void window_within_host(void) { window_on(this_host()); }
static void collective_file_within_host(void) { write_file(this_host(), 1); }
static void own_part_of_file(void) { write_file(MPI_COMM_WORLD, 0); }

// A program that ignores errors must not get past a refusal.
static void window(void) {
  MPI_Win made;
  MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
  MPI_Win_create(&next, sizeof next, 1, MPI_INFO_NULL, MPI_COMM_WORLD, &made);
}

static void collective_file(void) { write_file(MPI_COMM_WORLD, 1); }

static void spawn(void) {
  MPI_Comm children;
  MPI_Comm_spawn("true", MPI_ARGV_NULL, 1, MPI_INFO_NULL, 0, MPI_COMM_WORLD, &children, MPI_ERRCODES_IGNORE);
}

static void port(void) {
  char name[MPI_MAX_PORT_NAME];
  MPI_Open_port(MPI_INFO_NULL, name);
}

static void early_exit(void) {
  if (rank == 2) _exit(5);
}

#define CASE(name) \
  { #name, name }
static const struct {
  const char* name;
  void (*run)(void);
} CASES[] = {CASE(threads),
             CASE(persistent_in_any_order),
             CASE(mixed_progress),
             CASE(mixed_requests),
             CASE(freed_datatypes),
             CASE(absolute_addresses),
             CASE(bad_arguments),
             CASE(handled_mismatch),
             CASE(fatal_mismatch),
             CASE(window_within_host),
             CASE(collective_file_within_host),
             CASE(own_part_of_file),
             CASE(window),
             CASE(collective_file),
             CASE(spawn),
             CASE(port),
             CASE(early_exit)};

int main(int argc, char** argv) {
  const int has_threads = argc > 1 && strcmp(argv[1], "threads") == 0;
  MPI_Init_thread(&argc, &argv, has_threads ? MPI_THREAD_MULTIPLE : MPI_THREAD_FUNNELED, &thread_level);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  next = (rank + 1) % size, previous = (rank + size - 1) % size, program = argv[0];
  for (int word = 1; word < argc; word++) {
    for (size_t at = 0; at < sizeof CASES / sizeof *CASES; at++) {
      if (strcmp(argv[word], CASES[at].name) != 0) continue;
      CASES[at].run();
      MPI_Barrier(MPI_COMM_WORLD);
      if (rank == 0) printf("%s holds\n", argv[word]);
    }
  }
  return MPI_Finalize();
}
