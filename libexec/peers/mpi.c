// Times MPI, or a bare TCP transfer, by the method of src/bench/sweep/trial.ts.
//   mpi mpi|tcp COLLECTIVE:BYTES:CALLS:WARM_UP...
// For each point, rank 0 prints "time INDEX MEDIAN_MICROSECONDS WRONG_ELEMENTS", and at the end "done".
#include <errno.h>
#include <mpi.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { PERIOD = 4099, WINDOW = 256 << 10 };

static int rank, ranks, link_socket = -1;

static void require(int holds, const char* what) {
  if (holds) return;
  fprintf(stderr, "rank %d cannot %s: %s\n", rank, what, strerror(errno));
  MPI_Abort(MPI_COMM_WORLD, 1);
}

static void* allocate(size_t bytes) {
  void* memory = malloc(bytes + 1);
  require(memory != NULL, "allocate");
  return memory;
}

// The pattern of src/bench/sweep/pattern.ts, summed over the ranks from `first` up to `end`.
static void make_period(float* period, int first, int end, int variant) {
  for (int i = 0; i < PERIOD; i++) {
    period[i] = 0;
    for (int r = first; r < end; r++) period[i] += (i * (2 * r + 3) + r + 101 * variant) % PERIOD;
  }
}

static void write_data(float* data, size_t count, const float* period) {
  for (size_t at = 0; at < count; at += PERIOD) {
    memcpy(data + at, period, sizeof(float) * (count - at < PERIOD ? count - at : PERIOD));
  }
}

// `start` is the position in the ranks' arrays from which `data` comes.
static long count_wrong(const float* data, size_t count, int first, int end, int variant, size_t start) {
  float period[PERIOD];
  make_period(period, first, end, variant);
  long wrong = 0;
  for (size_t i = 0; i < count; i++) wrong += data[i] != period[(start + i) % PERIOD];
  return wrong;
}

// Joins each rank of the first of two equal hosts to its opposite number on the second.
static void connect_hosts(void) {
  struct {
    char host[256], port[16];
  } address = {0};
  int opposite = (rank + ranks / 2) % ranks;
  struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM}, *found;
  int own = socket(AF_INET, SOCK_STREAM, 0);
  if (rank < opposite) {
    struct sockaddr_in bound;
    socklen_t length = sizeof bound;
    gethostname(address.host, sizeof address.host - 1);
    require(getaddrinfo(address.host, "0", &hints, &found) == 0, "find its own address");
    require(bind(own, found->ai_addr, found->ai_addrlen) == 0 && listen(own, 1) == 0, "listen");
    getsockname(own, (struct sockaddr*)&bound, &length);
    snprintf(address.port, sizeof address.port, "%d", ntohs(bound.sin_port));
    MPI_Send(&address, sizeof address, MPI_BYTE, opposite, 0, MPI_COMM_WORLD);
    link_socket = accept(own, NULL, NULL);
    close(own);
  } else {
    MPI_Recv(&address, sizeof address, MPI_BYTE, opposite, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    require(getaddrinfo(address.host, address.port, &hints, &found) == 0, "find the other host");
    require(connect(own, found->ai_addr, found->ai_addrlen) == 0, "connect");
    link_socket = own;
  }
  freeaddrinfo(found);
  require(setsockopt(link_socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0, "set up its socket");
}

// Sends and receives at once. What arrives lands in one window that stays in cache, and is not used: a lower bound.
static void transfer(const char* data, size_t bytes) {
  static char window[WINDOW];
  for (size_t sent = 0, received = 0; sent < bytes || received < bytes;) {
    size_t before = sent + received;
    if (sent < bytes) {
      ssize_t count = send(link_socket, data + sent, bytes - sent < WINDOW ? bytes - sent : WINDOW, MSG_DONTWAIT);
      require(count > 0 || errno == EAGAIN, "send");
      if (count > 0) sent += count;
    }
    if (received < bytes) {
      ssize_t count = recv(link_socket, window, bytes - received < WINDOW ? bytes - received : WINDOW, MSG_DONTWAIT);
      require(count > 0 || (count < 0 && errno == EAGAIN), "receive");
      if (count > 0) received += count;
    }
    if (sent + received == before) sched_yield();
  }
}

static int ascending(const void* a, const void* b) {
  return (*(const double*)a > *(const double*)b) - (*(const double*)a < *(const double*)b);
}

static void print_time(int index, const double* sorted, int calls, long wrong) {
  printf("time %d %.4f %ld\n", index, (sorted[(calls - 1) / 2] + sorted[calls / 2]) / 2, wrong);
}

// The first and the last rank send the array to and fro.
static void bounce(float* data, float* back, size_t count) {
  if (rank == 0) {
    MPI_Send(data, count, MPI_FLOAT, ranks - 1, 0, MPI_COMM_WORLD);
    MPI_Recv(back, count, MPI_FLOAT, ranks - 1, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  } else if (rank == ranks - 1) {
    MPI_Recv(back, count, MPI_FLOAT, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Send(back, count, MPI_FLOAT, 0, 0, MPI_COMM_WORLD);
  }
}

// Gives half of a round trip, as OSU's latency test does. No barrier comes between the trips.
static void measure_pingpong(int index, size_t bytes, int calls, int warm_up) {
  size_t count = bytes / sizeof(float);
  float *data = allocate(bytes), *back = allocate(bytes), period[PERIOD];
  double* times = allocate(sizeof(double) * calls);
  make_period(period, 0, 1, 0);
  write_data(data, count, period);
  memset(back, 0xff, bytes);
  MPI_Barrier(MPI_COMM_WORLD);
  for (int call = -warm_up; call < calls; call++) {
    double start = MPI_Wtime();
    bounce(data, back, count);
    if (call >= 0) times[call] = 0.5e6 * (MPI_Wtime() - start);
  }
  qsort(times, calls, sizeof(double), ascending);
  if (rank == 0) print_time(index, times, calls, count_wrong(back, count, 0, 1, 0, 0));
  free(times);
  free(back);
  free(data);
}

typedef enum { ALLREDUCE, ALLGATHER, BROADCAST, REDUCE_SCATTER, ALLTOALL, COLLECTIVES } Collective;
static const char* const NAMES[COLLECTIVES] = {"allreduce", "allgather", "broadcast", "reduce-scatter", "alltoall"};

static Collective collective_named(const char* name) {
  Collective found = ALLREDUCE;
  while (found < COLLECTIVES && strcmp(NAMES[found], name) != 0) found++;
  require(found < COLLECTIVES, "time such a collective");
  return found;
}

static int call_mpi(Collective collective, float* data, float* out, size_t count) {
  const size_t part = count / ranks;
  switch (collective) {
    case ALLGATHER: return MPI_Allgather(data, count, MPI_FLOAT, out, count, MPI_FLOAT, MPI_COMM_WORLD);
    case BROADCAST: return MPI_Bcast(data, count, MPI_FLOAT, 0, MPI_COMM_WORLD);
    case REDUCE_SCATTER: return MPI_Reduce_scatter_block(data, out, part, MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD);
    case ALLTOALL: return MPI_Alltoall(data, part, MPI_FLOAT, out, part, MPI_FLOAT, MPI_COMM_WORLD);
    default: return MPI_Allreduce(MPI_IN_PLACE, data, count, MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD);
  }
}

static long wrong_in_result(Collective collective, const float* data, const float* out, size_t count, int variant) {
  if (collective == ALLREDUCE || collective == BROADCAST) {
    return count_wrong(data, count, 0, collective == ALLREDUCE ? ranks : 1, variant, 0);
  }
  const size_t part = collective == ALLGATHER ? count : count / ranks,
               start = collective == ALLGATHER ? 0 : rank * part;
  if (collective == REDUCE_SCATTER) return count_wrong(out, part, 0, ranks, variant, start);
  long wrong = 0;
  for (int r = 0; r < ranks; r++) wrong += count_wrong(out + r * part, part, r, r + 1, variant, start);
  return wrong;
}

static void measure(int index, Collective collective, size_t bytes, int calls, int warm_up) {
  const int gathers = collective == ALLGATHER;
  size_t count = bytes / sizeof(float);
  float* data = allocate(bytes);
  float* out = allocate(gathers ? bytes * ranks : bytes);
  double* times = allocate(sizeof(double) * calls);
  float periods[2][PERIOD];
  for (int variant = 0; variant < 2; variant++) make_period(periods[variant], rank, rank + 1, variant);

  for (int call = -warm_up; call < calls; call++) {
    write_data(data, count, periods[call & 1]);
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    // Between two hosts, an allreduce must move the array once each way, and an all-gather every rank's part.
    if (link_socket >= 0)
      transfer((char*)data, gathers ? bytes : bytes / (ranks / 2));
    else
      call_mpi(collective, data, out, count);
    if (call >= 0) times[call] = 1e6 * (MPI_Wtime() - start);
  }
  MPI_Allreduce(MPI_IN_PLACE, times, calls, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  qsort(times, calls, sizeof(double), ascending);

  long wrong = link_socket < 0 ? wrong_in_result(collective, data, out, count, (calls - 1) & 1) : 0;
  MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_LONG, MPI_SUM, MPI_COMM_WORLD);
  if (rank == 0) print_time(index, times, calls, wrong);
  free(times);
  free(out);
  free(data);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (argc > 1 && strcmp(argv[1], "tcp") == 0) connect_hosts();
  for (int i = 2; i < argc; i++) {
    char collective[16];
    size_t bytes;
    int calls, warm_up;
    require(sscanf(argv[i], "%15[a-z-]:%zu:%d:%d", collective, &bytes, &calls, &warm_up) == 4, "read its arguments");
    if (strcmp(collective, "pingpong") == 0)
      measure_pingpong(i - 2, bytes, calls, warm_up);
    else
      measure(i - 2, collective_named(collective), bytes, calls, warm_up);
  }
  if (rank == 0) puts("done");
  fflush(stdout);
  return MPI_Finalize();
}
