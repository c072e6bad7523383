// The communicators of random.cc. Each is made from MPI_COMM_WORLD, or from one that was made for the purpose.
#pragma once

#include <numeric>

#include "steps.h"

// The first two stay. MPI_COMM_NULL stands where this rank is no member.
inline std::vector<MPI_Comm> communicators(6, MPI_COMM_WORLD);

// All ranks in a random order, of which the first `count` are chosen.
struct Choice {
  Choice() : ranks(world_size) {
    std::iota(ranks.begin(), ranks.end(), 0);
    std::shuffle(ranks.begin(), ranks.end(), shared);
    place = std::find(ranks.begin(), ranks.end(), world_rank) - ranks.begin();
    MPI_Group everyone;
    MPI_Comm_group(MPI_COMM_WORLD, &everyone);
    MPI_Group_incl(everyone, count, ranks.data(), &group);
  }

  bool has_me() const { return place < count; }

  std::vector<int> ranks;
  int count = 1 + Draw(world_size - 1), place;
  MPI_Group group;
};

inline MPI_Comm MakeCommunicator() {
  const Choice choice;
  MPI_Comm made = MPI_COMM_NULL, half, inter;
  MPI_Request request;
  // No ring is shorter than three, where MPI libraries disagree about which of two parts is whose.
  int dimensions[] = {world_size, 1}, periodic[] = {Draw(2) && world_size > 2, 0}, kept[] = {1, 0};
  switch (const int kind = Draw(10)) {
    case 0: MPI_Comm_dup(MPI_COMM_WORLD, &made); break;
    case 1: MPI_Comm_idup(MPI_COMM_WORLD, &made, &request), Complete(request); break;
    case 2: MPI_Comm_split(MPI_COMM_WORLD, choice.has_me(), choice.place, &made); break;
    case 3: MPI_Comm_create(MPI_COMM_WORLD, choice.group, &made); break;
    case 4:
      if (choice.has_me()) MPI_Comm_create_group(MPI_COMM_WORLD, choice.group, 3, &made);
      break;
    case 5: MPI_Cart_create(MPI_COMM_WORLD, 2, dimensions, periodic, 0, &made); break;
    case 6:
      MPI_Cart_create(MPI_COMM_WORLD, 2, dimensions, periodic, 0, &half);
      MPI_Cart_sub(half, kept, &made);
      MPI_Comm_free(&half);
      break;
    case 7: MPI_Comm_split(MPI_COMM_WORLD, 0, choice.place, &made); break;
    default:
      MPI_Comm_split(MPI_COMM_WORLD, choice.has_me(), choice.place, &half);
      MPI_Intercomm_create(half, 0, MPI_COMM_WORLD, choice.ranks[choice.has_me() ? choice.count : 0], 1000, &inter);
      kind == 8 ? MPI_Comm_dup(inter, &made) : MPI_Intercomm_merge(inter, choice.has_me(), &made);
      MPI_Comm_free(&inter);
      MPI_Comm_free(&half);
  }
  return made;
}

inline void ReplaceCommunicator() {
  MPI_Comm& replaced = communicators[2 + Draw(4)];
  if (replaced != MPI_COMM_WORLD && replaced != MPI_COMM_NULL) MPI_Comm_free(&replaced);
  replaced = MakeCommunicator();
  if (Use(replaced)) std::fprintf(out, "communicator %d %d %d\n", rank, size, peers);
}
