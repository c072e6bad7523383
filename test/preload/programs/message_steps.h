// The point-to-point calls of random.cc.
#pragma once

#include <deque>

#include "steps.h"

// One end of a message, with a datatype of its own.
struct End : Ints {
  explicit End(int units) : count(units * per_unit), memory(count * extent) {}

  int count;
  Memory memory;
};

#define BUFFER(end) end.memory.data(), end.count, end.type

#define NAMED(name) \
  { #name SUFFIX, SIZED(name) }
template <typename Function>
struct Named {
  const char* name;
  Function* call;
};
// The ready sends come last, since they need a posted receive.
inline const Named<decltype(SIZED(MPI_Send))> kBlockingSends[] = {NAMED(MPI_Send), NAMED(MPI_Ssend), NAMED(MPI_Bsend),
                                                                  NAMED(MPI_Rsend)};
inline const Named<decltype(SIZED(MPI_Isend))> kOtherSends[] = {
    NAMED(MPI_Isend),  NAMED(MPI_Send_init),  NAMED(MPI_Issend), NAMED(MPI_Ssend_init),
    NAMED(MPI_Ibsend), NAMED(MPI_Bsend_init), NAMED(MPI_Irsend), NAMED(MPI_Rsend_init)};

// The requests of one step, on one rank.
struct Pending {
  // `how` counts through kOtherSends and then kBlockingSends.
  void Send(int how, End& end, int to, int tag) {
    if (how >= 8) return void(kBlockingSends[how - 8].call(BUFFER(end), to, tag, comm));
    kOtherSends[how].call(BUFFER(end), to, tag, comm, &requests.emplace_back());
    if (how % 2) MPI_Start(&requests.back());
    if (how % 2 == 0) end.Free();
  }

  void Receive(bool is_persistent, End& end, int from, int tag) {
    (is_persistent ? SIZED(MPI_Recv_init) : SIZED(MPI_Irecv))(BUFFER(end), from, tag, comm, &requests.emplace_back());
    if (is_persistent) MPI_Startall(1, &requests.back());
  }

  ~Pending() {
    for (MPI_Request& request : requests) {
      if (request != MPI_REQUEST_NULL) MPI_Request_free(&request);
    }
  }

  std::vector<MPI_Request> requests;
};

// Messages among the ranks, which both groups of an intercommunicator send alike. Each receive can match only one
// message, by MPI's ordering: either the tags are all different and any source will do, or the reverse.
struct Schedule {
  struct Message {
    int from, to, tag, units;
  };

  Schedule() {
    for (int left = 1 + Draw(12); left > 0; left--) {
      messages.push_back({Draw(60), Draw(60), has_unique_tags ? left : Draw(2), DrawUnits()});
    }
  }

  bool IsFromMe(const Message& message) const { return message.from % size == rank; }
  bool IsForMe(const Message& message) const { return message.to % size == rank; }
  int Source(const Message& message) const {
    return has_unique_tags && own() % 2 ? MPI_ANY_SOURCE : message.from % peers;
  }
  int Tag(const Message& message) const { return !has_unique_tags && own() % 2 ? MPI_ANY_TAG : message.tag; }

  const bool has_unique_tags = Draw(2);
  std::vector<Message> messages;
};

inline void ReceivesFirst() {
  const Schedule schedule;
  std::deque<End> received, sent;
  Pending pending;
  for (const auto& message : schedule.messages) {
    if (!schedule.IsForMe(message)) continue;
    End& end = received.emplace_back(message.units + own() % 2);
    const int source = schedule.Source(message), tag = schedule.Tag(message);
    pending.Receive(own() % 2, end, source, tag);
  }
  MPI_Barrier(comm);
  for (const auto& message : schedule.messages) {
    if (!schedule.IsFromMe(message)) continue;
    End& end = sent.emplace_back(message.units);
    // Without its last element, a message may end within an element of the receiver's datatype.
    if (end.count > 0) end.count -= own() % 2;
    pending.Send(own() % 12, end, message.to % peers, message.tag);
  }
  const auto statuses = Complete(pending.requests);
  for (size_t at = 0; at < received.size(); at++) {
    received[at].memory.Write("received");
    WriteStatus(statuses[at], received[at].type);
  }
  MPI_Barrier(comm);
}

constexpr const char* kReceives[] = {"MPI_Recv" SUFFIX, "MPI_Probe",        "MPI_Iprobe",       "MPI_Mprobe",
                                     "MPI_Improbe",     "MPI_Mrecv" SUFFIX, "MPI_Imrecv" SUFFIX};

// `how` is a place in kReceives.
inline void ReceiveNow(int how, End& end, int from, int tag) {
  MPI_Status status;
  MPI_Message message;
  MPI_Request request;
  if (how == 1) MPI_Probe(from, tag, comm, &status);
  for (int flag = 0; how == 2 && !flag;) MPI_Iprobe(from, tag, comm, &flag, &status);
  if (how == 3 || how == 5) MPI_Mprobe(from, tag, comm, &message, &status);
  for (int flag = 0; (how == 4 || how == 6) && !flag;) MPI_Improbe(from, tag, comm, &flag, &message, &status);
  if (how > 0) WriteStatus(status);
  if (how <= 2) SIZED(MPI_Recv)(BUFFER(end), from, tag, comm, &status);
  if (how == 3 || how == 5) SIZED(MPI_Mrecv)(BUFFER(end), &message, &status);
  if (how == 4 || how == 6) SIZED(MPI_Imrecv)(BUFFER(end), &message, &request), end.Free(), status = Complete(request);
  end.memory.Write(kReceives[how]);
  WriteStatus(status);
}

inline void SendsFirst() {
  Schedule schedule;
  std::deque<End> sent;
  Pending pending;
  for (const auto& message : schedule.messages) {
    if (!schedule.IsFromMe(message)) continue;
    End& end = sent.emplace_back(message.units);
    pending.Send(own() % 6, end, message.to % peers, message.tag);
  }
  if (schedule.has_unique_tags) std::shuffle(schedule.messages.begin(), schedule.messages.end(), own);
  for (const auto& message : schedule.messages) {
    if (!schedule.IsForMe(message)) continue;
    End end(message.units + 1);
    const int source = schedule.Source(message), tag = schedule.Tag(message);
    ReceiveNow(own() % std::size(kReceives), end, source, tag);
  }
  Complete(pending.requests);
  MPI_Barrier(comm);
}

// A shift along a line, whose ends have MPI_PROC_NULL for a neighbour, or round a ring.
inline void Shift() {
  if (is_inter) return;
  const bool is_ring = Draw(2), replaces = Draw(2);
  const int to = is_ring || rank + 1 < size ? (rank + 1) % size : MPI_PROC_NULL;
  const int from = is_ring || rank > 0 ? (rank + size - 1) % size : MPI_PROC_NULL;
  const int units = DrawUnits();
  End sent(units), received(units);
  MPI_Status status;
  if (replaces) SIZED(MPI_Sendrecv_replace)(BUFFER(received), to, 5, from, 5, comm, &status);
  if (!replaces) SIZED(MPI_Sendrecv)(BUFFER(sent), to, 5, BUFFER(received), from, 5, comm, &status);
  received.memory.Write("shifted");
  WriteStatus(status);
}

// Persistent requests, started several times with new data, beside a receive that is cancelled.
inline void RepeatAndCancel() {
  if (is_inter) return;
  const int units = DrawUnits();
  End sent(units), received(units), unwanted(1);
  Pending cancelled, repeated;
  cancelled.Receive(Draw(2), unwanted, MPI_ANY_SOURCE, 99);
  repeated.requests.resize(2);
  SIZED(MPI_Recv_init)(BUFFER(received), (rank + 1) % size, 7, comm, &repeated.requests[0]);
  SIZED(MPI_Send_init)(BUFFER(sent), (rank + size - 1) % size, 7, comm, &repeated.requests[1]);
  for (int round = 0; round < 3; round++) {
    for (char& byte : sent.memory.bytes) byte += 1 + round;
    MPI_Startall(2, repeated.requests.data());
    WriteStatus(Complete(repeated.requests)[0]);
    received.memory.Write("repeated");
  }
  MPI_Cancel(&cancelled.requests[0]);
  WriteStatus(Complete(cancelled.requests, 0)[0]);
  unwanted.memory.Write("cancelled");
}

inline void (*const kMessageSteps[])() = {ReceivesFirst, ReceivesFirst, SendsFirst, SendsFirst, Shift, RepeatAndCancel};

// Every rank sends to the next, once for each function.
inline void SendMarkersAsMessages() {
  const int to = (rank + 1) % size, from = (rank + size - 1) % size;
  const auto marked = [](const std::string& function, auto exchange) {
    End sent(DrawUnits()), received(DrawUnits());
    sent.memory.Mark(function);
    Pending pending;
    exchange(sent, received, pending);
    Complete(pending.requests, 0);
    received.memory.Write(function);
  };
  const auto posted = [&](const char* function, int how, bool is_persistent, int completion) {
    marked(function, [&](End& sent, End& received, Pending& pending) {
      pending.Receive(is_persistent, received, from, 0);
      MPI_Barrier(comm);
      pending.Send(how, sent, to, 0);
      Complete(pending.requests, completion);
    });
  };
  for (int how = 0; how < 12; how++) posted(how < 8 ? kOtherSends[how].name : kBlockingSends[how - 8].name, how, 0, 0);
  for (size_t how = 0; how < std::size(kCompletions); how++) posted(kCompletions[how], 0, false, how);
  posted("MPI_Irecv" SUFFIX, 0, false, 0);
  for (const char* function : {"MPI_Recv_init" SUFFIX, "MPI_Start", "MPI_Startall"}) posted(function, 1, true, 0);
  for (size_t how = 0; how < std::size(kReceives); how++) {
    marked(kReceives[how], [&](End& sent, End& received, Pending& pending) {
      pending.Send(0, sent, to, 0);
      ReceiveNow(how, received, from, 0);
    });
  }
  marked("MPI_Request_free", [&](End& sent, End& received, Pending& pending) {
    pending.Send(0, sent, to, 0);
    MPI_Request_free(&pending.requests[0]);
    ReceiveNow(0, received, from, 0);
    MPI_Barrier(comm);
  });
  marked("MPI_Sendrecv" SUFFIX, [&](End& sent, End& received, Pending&) {
    SIZED(MPI_Sendrecv)(BUFFER(sent), to, 0, BUFFER(received), from, 0, comm, MPI_STATUS_IGNORE);
  });
  marked("MPI_Sendrecv_replace" SUFFIX, [&](End& sent, End&, Pending&) {
    SIZED(MPI_Sendrecv_replace)(BUFFER(sent), to, 0, from, 0, comm, MPI_STATUS_IGNORE);
  });
#if MPI_VERSION >= 4
  marked("MPI_Isendrecv" SUFFIX, [&](End& sent, End& received, Pending& pending) {
    SIZED(MPI_Isendrecv)(BUFFER(sent), to, 0, BUFFER(received), from, 0, comm, &pending.requests.emplace_back());
  });
  marked("MPI_Isendrecv_replace" SUFFIX, [&](End& sent, End&, Pending& pending) {
    SIZED(MPI_Isendrecv_replace)(BUFFER(sent), to, 0, from, 0, comm, &pending.requests.emplace_back());
  });
#endif
}
