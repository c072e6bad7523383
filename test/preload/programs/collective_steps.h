// The collectives of random.cc, each in its three forms.
#pragma once

#include <complex>
#include <deque>

#include "steps.h"

enum Form { kBlocking, kImmediate, kPersistent };
inline Form form;

#ifdef OPEN_MPI
#define PERSISTENT(name) MPIX_##name##_init
#define PERSISTENT_PREFIX "MPIX_"
#elif defined(LARGE)
#define PERSISTENT(name) MPI_##name##_init_c
#define PERSISTENT_PREFIX "MPI_"
#else
#define PERSISTENT(name) MPI_##name##_init
#define PERSISTENT_PREFIX "MPI_"
#endif

// Makes the call in the step's form. `sent` and `received` are the caller's memory, and `label` gets the call's name.
#define COLLECTIVE(name, immediate, ...)                                                          \
  const std::string label = (form == kBlocking    ? "MPI_" #name                                  \
                             : form == kImmediate ? "MPI_" #immediate                             \
                                                  : PERSISTENT_PREFIX #name "_init") +            \
                            std::string(SUFFIX);                                                  \
  sent.Mark(label);                                                                               \
  received.Mark(label);                                                                           \
  MPI_Request request;                                                                            \
  if (form == kBlocking) SIZED(MPI_##name)(__VA_ARGS__, comm);                                    \
  if (form == kImmediate) SIZED(MPI_##immediate)(__VA_ARGS__, comm, &request), Complete(request); \
  if (form == kPersistent) PERSISTENT(name)(__VA_ARGS__, comm, MPI_INFO_NULL, &request), RunPersistent(request);

inline void RunPersistent(MPI_Request request) {
  std::vector<MPI_Request> requests{request};
  MPI_Start(&request);
#ifdef OPEN_MPI
  Complete(requests);
#else
  // Plain MPICH 4.0 ends a persistent collective only in MPI_Wait or MPI_Test.
  Complete(requests, own() % 2);
#endif
  MPI_Request_free(&request);
}

inline bool DrawInPlace() { return Draw(3) == 0 && !is_inter && !sends_markers; }

// On an intercommunicator the root is in the group that has rank 0 of the lower number in MPI_COMM_WORLD.
struct Root {
  Root() {
    const int drawn = Draw(1000);
    number = drawn % peers;
    is_me = number == rank;
    if (!is_inter) return;
    MPI_Group groups[2], everyone;
    int first = 0, leaders[2];
    MPI_Comm_group(comm, &groups[0]);
    MPI_Comm_remote_group(comm, &groups[1]);
    MPI_Comm_group(MPI_COMM_WORLD, &everyone);
    for (const int side : {0, 1}) MPI_Group_translate_ranks(groups[side], 1, &first, everyone, &leaders[side]);
    is_me = leaders[0] < leaders[1] && drawn % size == rank;
    if (leaders[0] < leaders[1]) number = is_me ? MPI_ROOT : MPI_PROC_NULL;
  }

  int number;
  bool is_me;
};

// The units that go from one rank to another. Both work it out alike.
struct Lengths {
  int operator()(int from, int to) const { return is_even ? units : units * ((salt + 7 * from + 3 * to) % 3) / 2; }

  bool is_even;
  int units = DrawUnits(), salt = Draw(100);
};

// One part for each of `count` ranks. Uneven parts lie in reverse order, with gaps.
struct Parts : Ints {
  template <typename Units>
  Parts(int count, bool is_even, Units units) : counts(count + 1), places(count + 1) {
    for (int part = count - 1; part >= 0; part--) {
      counts[part] = units(part) * per_unit;
      places[part] = elements;
      elements += counts[part] + (is_even ? 0 : own() % 2);
    }
  }

  size_t bytes() const { return elements * extent; }

  std::vector<Count> counts;
  std::vector<Displacement> places;
  size_t elements = 0;
};

// As Parts, with a datatype for each.
template <typename Place>
struct TypedParts {
  template <typename Units>
  TypedParts(int count, Units units) {
    for (int part = 0; part < count; part++) {
      const Ints& ints = kept.emplace_back();
      types.push_back(ints.type);
      counts.push_back(units(part) * ints.per_unit);
      places.push_back(bytes);
      bytes += counts.back() * ints.extent + 32;
    }
  }

  std::deque<Ints> kept;
  std::vector<MPI_Datatype> types;
  std::vector<Count> counts;
  std::vector<Place> places;
  size_t bytes = 0;
};

#define EVEN(parts) parts.counts[0], parts.type
#define UNEVEN(parts) parts.counts.data(), parts.places.data(), parts.type
#define TYPED(parts) parts.counts.data(), parts.places.data(), parts.types.data()

inline void BarrierStep() {
  MPI_Request request;
  if (form == kBlocking) return void(MPI_Barrier(comm));
  MPI_Ibarrier(comm, &request);
  Complete(request);
}

inline void BroadcastStep() {
  const Root root;
  const Parts data(1, true, [units = DrawUnits()](int) { return units; });
  Memory sent(data.bytes()), &received = sent;
  COLLECTIVE(Bcast, Ibcast, sent.data(), EVEN(data), root.number)
  received.Write(label);
}

// The calls in which each rank has one part and a root, or every rank, has them all.
#define ONE_AND_ALL(even, name, immediate, ...)                                \
  [] {                                                                         \
    const Root root;                                                           \
    const Lengths lengths{even};                                               \
    const bool in_place = DrawInPlace();                                       \
    const Parts one(1, true, [&](int) { return lengths(rank, 0); });           \
    const Parts all(peers, even, [&](int peer) { return lengths(peer, 0); });  \
    Memory sent(one.bytes()), received(all.bytes());                           \
    [[maybe_unused]] void* const own = in_place ? MPI_IN_PLACE : sent.data();  \
    [[maybe_unused]] void* const own_at_root = root.is_me ? own : sent.data(); \
    COLLECTIVE(name, immediate, __VA_ARGS__)                                   \
    sent.Write(label);                                                         \
    received.Write(label);                                                     \
  }

// In place and with several datatypes, plain Open MPI 4.1's MPI_Ialltoallw and its persistent form give wrong results.
template <typename Layout>
bool PlainMpiCanExchangeInPlace() {
#ifdef OPEN_MPI
  return form == kBlocking || std::is_same_v<Layout, Parts>;
#else
  return true;
#endif
}

// In place, what a rank sends to another is as long as what it gets back.
#define ALL_TO_ALL(even, Layout, name, immediate, SHAPE, ...)                                                  \
  [] {                                                                                                         \
    const Lengths lengths{even};                                                                               \
    const bool in_place = DrawInPlace() && PlainMpiCanExchangeInPlace<Layout>();                               \
    const Layout outgoing(__VA_ARGS__, [&](int peer) { return lengths(rank, peer); });                         \
    const Layout incoming(__VA_ARGS__,                                                                         \
                          [&](int peer) { return in_place ? lengths(peer + rank, 0) : lengths(peer, rank); }); \
    Memory sent(BytesOf(outgoing)), received(BytesOf(incoming));                                               \
    COLLECTIVE(name, immediate, in_place ? MPI_IN_PLACE : sent.data(), SHAPE(outgoing), received.data(),       \
               SHAPE(incoming))                                                                                \
    received.Write(label);                                                                                     \
  }

inline size_t BytesOf(const Parts& parts) { return parts.bytes(); }
template <typename Place>
size_t BytesOf(const TypedParts<Place>& parts) {
  return parts.bytes;
}

// How many neighbours a rank has in a Cartesian communicator; 0 in any other.
inline int Neighbors() {
  int topology = MPI_UNDEFINED, dimensions = 0;
  if (!is_inter) MPI_Topo_test(comm, &topology);
  if (topology == MPI_CART) MPI_Cartdim_get(comm, &dimensions);
  return 2 * dimensions;
}

#define NEIGHBORS(name, immediate, Layout, SENT, RECEIVED, ...)                                   \
  [] {                                                                                            \
    if (Neighbors() == 0) return;                                                                 \
    const auto units = [units = DrawUnits()](int) { return units; };                              \
    const Layout outgoing(__VA_ARGS__, units), incoming(__VA_ARGS__, units);                      \
    Memory sent(BytesOf(outgoing)), received(BytesOf(incoming));                                  \
    COLLECTIVE(name, immediate, sent.data(), SENT(outgoing), received.data(), RECEIVED(incoming)) \
    received.Write(label);                                                                        \
  }

// x -> a x + b, with a gap between a and b. Composing these does not commute.
inline void Compose(void* earlier, void* later, int* count, MPI_Datatype*) {
  const auto* first = static_cast<unsigned*>(earlier);
  auto* second = static_cast<unsigned*>(later);
  for (int at = 0; at < *count; at++, first += 3, second += 3) {
    second[2] += second[0] * first[2];
    second[0] *= first[0];
  }
}

// A datatype, an op that is defined on it, and values whose reduction is exact in any order.
struct Arithmetic {
  Arithmetic() {
    if (sends_markers) {
      Set<unsigned char>(MPI_BYTE, {MPI_BOR}, Small);
      return;
    }
    const std::vector<MPI_Op> real{MPI_SUM, MPI_PROD, MPI_MIN, MPI_MAX}, located{MPI_MINLOC, MPI_MAXLOC};
    const std::vector<MPI_Op> integer{MPI_SUM, MPI_PROD, MPI_MIN,  MPI_MAX, MPI_BAND,
                                      MPI_BOR, MPI_BXOR, MPI_LAND, MPI_LOR, MPI_LXOR};
    const auto any = [] { return static_cast<int>(own() % 5) - 2; };
    const auto nonzero = [] { return (1 + own() % 3) * (own() % 2 ? 1.0 : -1.0); };
    const auto complex = [] { return std::complex<double>(2 + own() % 2 * 2, 1); };
    switch (Draw(16)) {
      case 0: Set<int>(MPI_INT, integer, any); break;
      case 1: Set<long>(MPI_LONG, integer, any); break;
      case 2: Set<int8_t>(MPI_INT8_T, integer, any); break;
      case 3: Set<unsigned short>(MPI_UNSIGNED_SHORT, integer, Small); break;
      case 4: Set<uint64_t>(MPI_UINT64_T, integer, Small); break;
      case 5: Set<float>(MPI_FLOAT, real, nonzero); break;
      case 6: Set<double>(MPI_DOUBLE, real, nonzero); break;
      case 7: Set<long double>(MPI_LONG_DOUBLE, real, nonzero); break;
      case 8: Set<std::complex<double>>(MPI_C_DOUBLE_COMPLEX, {MPI_SUM, MPI_PROD}, complex); break;
      case 9: Set<bool>(MPI_C_BOOL, {MPI_LAND, MPI_LOR, MPI_LXOR}, Small); break;
      case 10: Set<unsigned char>(MPI_BYTE, {MPI_BAND, MPI_BOR, MPI_BXOR}, [] { return own(); }); break;
      case 11: Set<Located<int>>(MPI_2INT, located, Small); break;
      case 12: Set<Located<double>>(MPI_DOUBLE_INT, located, Small); break;
      case 13: Set<Located<short>>(MPI_SHORT_INT, located, Small); break;
      default:
        MPI_Type_vector(2, 1, 2, MPI_UNSIGNED, &type);
        MPI_Type_commit(&type);
        MPI_Op_create(Compose, 0, &op);
        extent = 3 * sizeof(unsigned);
    }
  }
  ~Arithmetic() {
    if (fill) return;
    MPI_Type_free(&type);
    MPI_Op_free(&op);
  }

  static int Small() { return own() % 3; }

  template <typename Value>
  struct Located {
    void operator=(int drawn) { value = drawn, index = world_rank; }
    Value value;
    int index;
  };

  template <typename Value, typename Make>
  void Set(MPI_Datatype datatype, const std::vector<MPI_Op>& ops, Make make) {
    type = datatype, op = Pick(ops), extent = sizeof(Value);
    fill = [make](char* element) { *reinterpret_cast<Value*>(element) = make(); };
  }

  Memory Values(size_t count) const {
    Memory memory(count * extent);
    if (!fill) return memory;
    // MPI may or may not copy the padding of a predefined type.
    std::fill_n(memory.data(), count * extent, 0);
    for (size_t at = 0; at < count; at++) fill(memory.data() + at * extent);
    return memory;
  }

  MPI_Datatype type;
  MPI_Op op;
  size_t extent;
  std::function<void(char*)> fill;
};

#define REDUCTION(name, immediate, may_be_in_place, has_result, ...)                                        \
  [] {                                                                                                      \
    const Root root;                                                                                        \
    const Arithmetic math;                                                                                  \
    const int count = DrawUnits() * (sends_markers ? 200 : 5);                                              \
    const bool in_place = DrawInPlace() && may_be_in_place;                                                 \
    Memory sent = math.Values(count), received = math.Values(count);                                        \
    COLLECTIVE(name, immediate, in_place ? MPI_IN_PLACE : sent.data(), received.data(), count, __VA_ARGS__) \
    sent.Write(label);                                                                                      \
    if (has_result) received.Write(label);                                                                  \
  }

// The two groups of an intercommunicator share out equally many elements.
#define REDUCE_SCATTER(even, name, immediate, shares)                                                                 \
  [] {                                                                                                                \
    const Arithmetic math;                                                                                            \
    const Lengths lengths{even || is_inter};                                                                          \
    const bool in_place = DrawInPlace();                                                                              \
    std::vector<Count> counts;                                                                                        \
    size_t total = 0;                                                                                                 \
    for (int at = 0; at < size; at++) total += counts.emplace_back(lengths(at, 0) * peers * (sends_markers ? 8 : 1)); \
    Memory sent = math.Values(total), received = math.Values(total);                                                  \
    COLLECTIVE(name, immediate, in_place ? MPI_IN_PLACE : sent.data(), received.data(), shares, math.type, math.op)   \
    received.Write(label, in_place ? counts[rank] * math.extent : std::string::npos);                                 \
  }

inline void ScanStep() {
  if (!is_inter) REDUCTION(Scan, Iscan, true, true, math.type, math.op)();
}

inline void ExclusiveScanStep() {
  if (!is_inter) REDUCTION(Exscan, Iexscan, true, rank > 0, math.type, math.op)();
}

inline void (*const kCollectiveSteps[])() = {
    BarrierStep,
    BroadcastStep,
    ONE_AND_ALL(true, Gather, Igather, own_at_root, EVEN(one), received.data(), EVEN(all), root.number),
    ONE_AND_ALL(sends_markers, Gatherv, Igatherv, own_at_root, EVEN(one), received.data(), UNEVEN(all), root.number),
    ONE_AND_ALL(true, Scatter, Iscatter, received.data(), EVEN(all), own_at_root, EVEN(one), root.number),
    ONE_AND_ALL(sends_markers, Scatterv, Iscatterv, received.data(), UNEVEN(all), own_at_root, EVEN(one), root.number),
    ONE_AND_ALL(true, Allgather, Iallgather, own, EVEN(one), received.data(), EVEN(all)),
    ONE_AND_ALL(sends_markers, Allgatherv, Iallgatherv, own, EVEN(one), received.data(), UNEVEN(all)),
    ALL_TO_ALL(true, Parts, Alltoall, Ialltoall, EVEN, peers, true),
    ALL_TO_ALL(sends_markers, Parts, Alltoallv, Ialltoallv, UNEVEN, peers, false),
    ALL_TO_ALL(sends_markers, TypedParts<Displacement>, Alltoallw, Ialltoallw, TYPED, peers),
    NEIGHBORS(Neighbor_allgather, Ineighbor_allgather, Parts, EVEN, EVEN, Neighbors(), true),
    NEIGHBORS(Neighbor_allgatherv, Ineighbor_allgatherv, Parts, EVEN, UNEVEN, Neighbors(), false),
    NEIGHBORS(Neighbor_alltoall, Ineighbor_alltoall, Parts, EVEN, EVEN, Neighbors(), true),
    NEIGHBORS(Neighbor_alltoallv, Ineighbor_alltoallv, Parts, UNEVEN, UNEVEN, Neighbors(), false),
    NEIGHBORS(Neighbor_alltoallw, Ineighbor_alltoallw, TypedParts<MPI_Aint>, TYPED, TYPED, Neighbors()),
    REDUCTION(Allreduce, Iallreduce, true, true, math.type, math.op),
    REDUCTION(Allreduce, Iallreduce, true, true, math.type, math.op),
    REDUCTION(Reduce, Ireduce, root.is_me, root.is_me, math.type, math.op, root.number),
    REDUCE_SCATTER(true, Reduce_scatter_block, Ireduce_scatter_block, counts[0]),
    REDUCE_SCATTER(sends_markers, Reduce_scatter, Ireduce_scatter, counts.data()),
    ScanStep,
    ExclusiveScanStep,
};
