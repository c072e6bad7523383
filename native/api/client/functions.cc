// The functions of sealring.h that work on communicators and requests.
#include "api/client/communicator.h"
#include "api/status.h"

using namespace sealring;

int sealring_init(const sealring_options* options, sealring_comm** world) {
  return Guarded([&] { *world = new sealring_comm{Communicator::Join(*options)}; });
}

int sealring_split(sealring_comm* comm, int32_t color, int32_t key, sealring_comm** child) {
  return Guarded([&] {
    // The helper's exchange of colours takes the next place on the lane.
    (*comm)->collectives().Drain();
    *child = new sealring_comm{(*comm)->MakeChild("split", {color, key})};
  });
}

int sealring_group(sealring_comm* comm, const int32_t* ranks, int32_t count, const char* name, sealring_comm** child) {
  return Guarded([&] {
    Require(ranks && count > 0, "a group needs at least one rank");
    const Value members = Value::ListOf(std::span(ranks, static_cast<size_t>(count)));
    *child = new sealring_comm{(*comm)->MakeChild("group", {members, name ? name : ""})};
  });
}

int sealring_close(sealring_comm* comm) {
  return Guarded([&] { (*std::unique_ptr<sealring_comm>(comm))->Close(); });
}

int sealring_fail(sealring_comm* comm, int status, const char* message) {
  return Guarded([&] {
    Require(status < 0 && status > SEALRING_ERR_ARGUMENT, "that status is no error of a communicator");
    const Failure failure(static_cast<Code>(-1 - status), message);
    (*comm)->collectives().Fail(failure);
    (*comm)->messages().Fail(failure);
  });
}

int sealring_set_timeout(sealring_comm* comm, double seconds) {
  return Guarded([&] {
    Require(seconds >= 0, "a time-out must not be negative");
    (*comm)->collectives().SetTimeout(seconds);
    (*comm)->messages().SetTimeout(seconds);
  });
}

int32_t sealring_rank(const sealring_comm* comm) { return (*comm)->rank(); }
int32_t sealring_size(const sealring_comm* comm) { return (*comm)->size(); }

int32_t sealring_host_of(const sealring_comm* comm, int32_t rank) {
  return rank >= 0 && rank < (*comm)->size() ? static_cast<int32_t>((*comm)->host_of()[rank]) : -1;
}

int sealring_describe(sealring_comm* comm, const char* subject, const char** json) {
  thread_local std::string answer;
  return Guarded([&] { *json = (answer = (*comm)->Describe(subject)).c_str(); });
}

int sealring_call(sealring_comm* comm, const sealring_collective* call) {
  return Guarded([&] { (*comm)->collectives().Run(*call); });
}

int sealring_begin(sealring_comm* comm, const sealring_collective* call, sealring_request** request) {
  return Guarded([&] { *request = new sealring_request((*comm)->collectives().Begin(*call)); });
}

int sealring_call_within(sealring_comm* comm, const sealring_collective* call, double seconds,
                         sealring_request** request) {
  return Guarded([&]() -> int {
    sealring_request begun = (*comm)->collectives().Begin(*call, true);
    if (begun.Wait(seconds)) return sealring_outcome(&begun);
    *request = new sealring_request(std::move(begun));
    return SEALRING_PENDING;
  });
}

int sealring_outcome(const sealring_request* request) {
  return Guarded([&]() -> int {
    if (!Driver::HasEnded(*request->call)) return SEALRING_PENDING;
    return request->call->failure ? Report(*request->call->failure) : SEALRING_OK;
  });
}

int sealring_wait(sealring_request* request, double seconds) {
  return Guarded([&]() -> int { return request->Wait(seconds) ? sealring_outcome(request) : SEALRING_PENDING; });
}

int sealring_await_any(sealring_comm* comm, uint64_t* seen, double seconds) {
  return Guarded([&] { return (*comm)->engine()->driver().AwaitAny(*seen, seconds) ? SEALRING_OK : SEALRING_PENDING; });
}

void sealring_release(sealring_request* request) {
  Guarded([&] { delete request; });
}
