#include "preload/completion.h"

#include <sched.h>

#include <algorithm>
#include <functional>
#include <optional>

#include "preload/errors.h"
#include "preload/job.h"
#include "preload/requests.h"

namespace sealring::preload {
namespace {

Request* FindActive(MPI_Request handle) {
  Request* const request = Request::Find(handle);
  return request && request->is_active ? request : nullptr;
}

// The active requests of ours in an array. To MPI they look inactive, so it can be given the whole array.
struct Ours {
  struct Entry {
    int index;
    Request* request;
    bool HasEnded() const { return request->operation->HasEnded(); }
  };

  Ours(int count, MPI_Request* handles) {
    for (int index = 0; handles && index < count; index++) {
      if (Request* const request = FindActive(handles[index])) {
        entries.push_back({index, request});
      } else {
        has_others |= handles[index] != MPI_REQUEST_NULL;
      }
    }
  }

  // One turn of the core serves all its requests.
  void Advance() const {
    const auto pending = std::find_if_not(entries.begin(), entries.end(), std::mem_fn(&Entry::HasEnded));
    if (pending != entries.end()) pending->request->operation->Await(0);
  }

  const Entry* FirstEnded() const {
    const auto ended = std::find_if(entries.begin(), entries.end(), std::mem_fn(&Entry::HasEnded));
    return ended == entries.end() ? nullptr : &*ended;
  }

  std::vector<Entry> entries;
  bool has_others = false;
};

// Completes several requests, whose errors go into their statuses.
class Completions {
 public:
  // `code` is what MPI returned for its own requests.
  Completions(MPI_Request* handles, MPI_Status* statuses, int code)
      : handles_(handles), statuses_(statuses), code_(code) {}

  void Add(const Ours::Entry& entry, int place) {
    MPI_Status* const status = statuses_ == MPI_STATUSES_IGNORE ? MPI_STATUS_IGNORE : &statuses_[place];
    int code = MPI_SUCCESS;
    try {
      entry.request->Complete(&handles_[entry.index], status);
    } catch (const Error& error) {
      code = CodeOf(error);
      if (!first_error_) first_error_ = error;
    }
    if (status != MPI_STATUS_IGNORE) status->MPI_ERROR = code;
  }

  int Conclude() {
    if (!first_error_) return code_;
    if (statuses_ != MPI_STATUSES_IGNORE) first_error_->code = MPI_ERR_IN_STATUS;
    throw *first_error_;
  }

 private:
  MPI_Request* const handles_;
  MPI_Status* const statuses_;
  const int code_;
  std::optional<Error> first_error_;
};

// MPI sets the error of a status only if one of its own requests failed, and ours may fail when none of those has.
void ClearErrors(MPI_Status* statuses, int count, int code) {
  if (statuses == MPI_STATUSES_IGNORE || code != MPI_SUCCESS) return;
  for (int place = 0; place < count; place++) statuses[place].MPI_ERROR = MPI_SUCCESS;
}

int CompleteAll(const Ours& ours, int count, MPI_Request* handles, MPI_Status* statuses, int code) {
  ClearErrors(statuses, count, code);
  Completions completions(handles, statuses, code);
  for (const Ours::Entry& entry : ours.entries) completions.Add(entry, entry.index);
  return completions.Conclude();
}

int TryAny(const Ours& ours, int count, MPI_Request* handles, int* index, MPI_Status* status) {
  *index = MPI_UNDEFINED;
  if (ours.has_others) {
    int flag;
    const int code = REAL(MPI_Testany)(count, handles, index, &flag, status);
    if (code != MPI_SUCCESS || *index != MPI_UNDEFINED) return code;
  }
  if (!ours.FirstEnded()) ours.Advance();
  if (const Ours::Entry* const ended = ours.FirstEnded()) {
    *index = ended->index;
    ended->request->Complete(&handles[ended->index], status);
  } else {
    GiveWay();
  }
  return MPI_SUCCESS;
}

int TrySome(const Ours& ours, int count, MPI_Request* handles, int* completed, int* indices, MPI_Status* statuses) {
  *completed = 0;
  const int code = ours.has_others ? REAL(MPI_Testsome)(count, handles, completed, indices, statuses) : MPI_SUCCESS;
  if (*completed == MPI_UNDEFINED) *completed = 0;
  ClearErrors(statuses, *completed, code);
  ours.Advance();
  Completions completions(handles, statuses, code);
  for (const Ours::Entry& entry : ours.entries) {
    if (!entry.HasEnded()) continue;
    indices[*completed] = entry.index;
    completions.Add(entry, (*completed)++);
  }
  if (*completed == 0) GiveWay();
  return completions.Conclude();
}

bool TryOne(Request& request, int* flag) {
  *flag = request.operation->Await(0);
  if (!*flag) GiveWay();
  return *flag;
}

}  // namespace

void GiveWay() {
  if (job.mpi_needs_progress.load(std::memory_order_relaxed)) ProgressMpi();
  sched_yield();
}

int Wait(MPI_Request* handle, MPI_Status* status) {
  Request* const request = handle ? FindActive(*handle) : nullptr;
  if (!request) return REAL(MPI_Wait)(handle, status);
  request->operation->AwaitEnd();
  request->Complete(handle, status);
  return MPI_SUCCESS;
}

int Test(MPI_Request* handle, int* flag, MPI_Status* status) {
  Request* const request = handle ? FindActive(*handle) : nullptr;
  if (!request) return REAL(MPI_Test)(handle, flag, status);
  if (TryOne(*request, flag)) request->Complete(handle, status);
  return MPI_SUCCESS;
}

int GetStatus(MPI_Request handle, int* flag, MPI_Status* status) {
  Request* const request = FindActive(handle);
  if (!request) return REAL(MPI_Request_get_status)(handle, flag, status);
  if (TryOne(*request, flag)) request->operation->Finish(status);
  return MPI_SUCCESS;
}

int WaitAll(int count, MPI_Request* handles, MPI_Status* statuses) {
  const Ours ours(count, handles);
  if (ours.entries.empty()) return REAL(MPI_Waitall)(count, handles, statuses);
  for (const Ours::Entry& entry : ours.entries) entry.request->operation->AwaitEnd();
  return CompleteAll(ours, count, handles, statuses, REAL(MPI_Waitall)(count, handles, statuses));
}

int TestAll(int count, MPI_Request* handles, int* flag, MPI_Status* statuses) {
  const Ours ours(count, handles);
  if (ours.entries.empty()) return REAL(MPI_Testall)(count, handles, flag, statuses);
  ours.Advance();
  *flag = std::all_of(ours.entries.begin(), ours.entries.end(), std::mem_fn(&Ours::Entry::HasEnded));
  if (!*flag) return GiveWay(), MPI_SUCCESS;
  const int code = REAL(MPI_Testall)(count, handles, flag, statuses);
  return *flag ? CompleteAll(ours, count, handles, statuses, code) : code;
}

int WaitAny(int count, MPI_Request* handles, int* index, MPI_Status* status) {
  const Ours ours(count, handles);
  if (ours.entries.empty()) return REAL(MPI_Waitany)(count, handles, index, status);
  for (;;) {
    const int code = TryAny(ours, count, handles, index, status);
    if (code != MPI_SUCCESS || *index != MPI_UNDEFINED) return code;
  }
}

int TestAny(int count, MPI_Request* handles, int* index, int* flag, MPI_Status* status) {
  const Ours ours(count, handles);
  if (ours.entries.empty()) return REAL(MPI_Testany)(count, handles, index, flag, status);
  // It stays set if the request that completes throws its error.
  *flag = true;
  const int code = TryAny(ours, count, handles, index, status);
  *flag = *index != MPI_UNDEFINED;
  return code;
}

int WaitSome(int count, MPI_Request* handles, int* completed, int* indices, MPI_Status* statuses) {
  const Ours ours(count, handles);
  if (ours.entries.empty()) return REAL(MPI_Waitsome)(count, handles, completed, indices, statuses);
  for (;;) {
    const int code = TrySome(ours, count, handles, completed, indices, statuses);
    if (code != MPI_SUCCESS || *completed > 0) return code;
  }
}

int TestSome(int count, MPI_Request* handles, int* completed, int* indices, MPI_Status* statuses) {
  const Ours ours(count, handles);
  if (ours.entries.empty()) return REAL(MPI_Testsome)(count, handles, completed, indices, statuses);
  return TrySome(ours, count, handles, completed, indices, statuses);
}

}  // namespace sealring::preload
