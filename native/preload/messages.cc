#include "preload/messages.h"

#include <algorithm>
#include <string>

#include "preload/completion.h"
#include "preload/errors.h"
#include "preload/job.h"
#include "preload/registry.h"
#include "preload/requests.h"

namespace sealring::preload {
namespace {

// In place of the core's number for MPI_PROC_NULL.
constexpr int kNobody = -2;

int CheckedTag(int tag) {
  if (tag < 0) throw Error{MPI_ERR_TAG, "a tag is " + std::to_string(tag)};
  return tag;
}

int WantedTag(int tag) { return tag == MPI_ANY_TAG ? SEALRING_ANY : CheckedTag(tag); }

int Destination(const Communicator& comm, int to) { return to == MPI_PROC_NULL ? kNobody : comm.PeerInCore(to); }

int Source(const Communicator& comm, int from) {
  return from == MPI_ANY_SOURCE ? SEALRING_ANY : Destination(comm, from);
}

class Sending : public Operation {
 public:
  enum class Mode { kStandard, kSynchronous, kFromCopy };

  Sending(const Comm& comm, const Buffer& sent, int to, int tag, Mode mode)
      : Operation(comm),
        data_({sent}, mode == Mode::kFromCopy),
        to_(Destination(*comm, to)),
        tag_(CheckedTag(tag)),
        mode_(mode) {}

 private:
  int Submit(sealring_request** request) override {
    if (to_ == kNobody) return SEALRING_OK;
    data_.Load();
    return sealring_send(comm_->core(), data_.data(), data_.bytes(), to_, tag_, mode_ == Mode::kSynchronous, request);
  }

  const Staging data_;
  const int to_, tag_;
  const Mode mode_;
};

// Ends as soon as it is started, and leaves the rest to a send from a copy.
class BufferedSending : public Operation {
 public:
  BufferedSending(const Comm& comm, const Array& sent, int to, int tag)
      : Operation(comm), sent_(sent.Whole()), to_(to), tag_(tag) {}

 private:
  int Submit(sealring_request**) override {
    auto sending = std::make_unique<Sending>(comm_, sent_, to_, tag_, Sending::Mode::kFromCopy);
    sending->Start();
    Abandon(std::move(sending));
    return SEALRING_OK;
  }

  const Buffer sent_;
  const int to_, tag_;
};

class Receiving : public Operation {
 public:
  Receiving(const Comm& comm, const Array& received, int from, int tag, sealring_message* claimed = nullptr)
      : Operation(comm),
        data_({received.Whole()}),
        from_(Source(*comm, from)),
        tag_(WantedTag(tag)),
        claimed_(claimed) {}

  void Cancel() override {
    if (request_) sealring_cancel(request_);
  }

 protected:
  int Submit(sealring_request** request) override {
    if (claimed_) return sealring_receive_claimed(claimed_, data_.data(), data_.bytes(), &envelope_, request);
    if (from_ == kNobody) return SEALRING_OK;
    return sealring_receive(comm_->core(), data_.data(), data_.bytes(), from_, tag_, &envelope_, request);
  }

  void Deliver(int outcome) override {
    if (request_) sealring_envelope_of(request_, &envelope_);
    if (envelope_.cancelled) return;
    if (outcome == SEALRING_ERR_INPUT && envelope_.bytes > data_.bytes()) {
      data_.Store(data_.bytes());
      throw Error{MPI_ERR_TRUNCATE, "a message of " + std::to_string(envelope_.bytes) + " bytes came for a buffer of " +
                                        std::to_string(data_.bytes())};
    }
    CheckCore(outcome);
    data_.Store(envelope_.bytes);
  }

 private:
  void Describe(MPI_Status* status) const override {
    if (from_ == kNobody) return SetStatus(status, MPI_PROC_NULL, MPI_ANY_TAG, 0);
    if (envelope_.cancelled) return SetStatus(status, MPI_ANY_SOURCE, MPI_ANY_TAG, 0, true);
    SetStatus(status, envelope_.from - comm_->first_peer, envelope_.tag,
              std::min<size_t>(envelope_.bytes, data_.bytes()));
  }

  const Staging data_;
  const int from_, tag_;
  sealring_message* const claimed_;
  sealring_envelope envelope_{};
};

class SendingAndReceiving : public Receiving {
 public:
  SendingAndReceiving(OperationPointer sending, const Comm& comm, const Array& received, int from, int tag)
      : Receiving(comm, received, from, tag), sending_(std::move(sending)) {}

  bool Await(double seconds) override { return Receiving::Await(seconds) && sending_->Await(seconds); }
  bool HasEnded() const override { return Receiving::HasEnded() && sending_->HasEnded(); }

 private:
  int Submit(sealring_request** request) override {
    sending_->Start();
    return Receiving::Submit(request);
  }

  void Deliver(int outcome) override {
    Receiving::Deliver(outcome);
    sending_->Finish(MPI_STATUS_IGNORE);
  }

  const OperationPointer sending_;
};

// The program's handle for a claimed message is a real one, of an empty message that this rank has sent itself.
struct Claim {
  Comm comm;
  sealring_message* message;
  MPI_Request token_send = MPI_REQUEST_NULL;
};
using Claims = Registry<MPI_Message, Claim>;

MPI_Message HandleFor(const Comm& comm, sealring_message* message) {
  const auto claim = std::make_shared<Claim>(Claim{comm, message});
  MPI_Message handle;
  // The send must be that of this very token, or waiting for it could wait for another thread's receive.
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  CheckMpi(REAL(MPI_Isend)(nullptr, 0, MPI_BYTE, 0, 0, job.self, &claim->token_send));
  CheckMpi(REAL(MPI_Mprobe)(0, 0, job.self, &handle, MPI_STATUS_IGNORE));
  Claims::Get().Put(handle, claim);
  return handle;
}

// With a null `message`, what is found stays in the queue.
bool Look(const Comm& comm, int from, int tag, double seconds, MPI_Message* message, MPI_Status* status) {
  if (from == MPI_PROC_NULL) {
    if (message) *message = MPI_MESSAGE_NO_PROC;
    SetStatus(status, MPI_PROC_NULL, MPI_ANY_TAG, 0);
    return true;
  }
  sealring_envelope envelope{};
  sealring_message* claimed = nullptr;
  const int outcome = sealring_probe(comm->core(), Source(*comm, from), WantedTag(tag), seconds, &envelope,
                                     message ? &claimed : nullptr);
  CheckCore(outcome);
  if (outcome == SEALRING_PENDING) return false;
  if (message) *message = HandleFor(comm, claimed);
  SetStatus(status, envelope.from - comm->first_peer, envelope.tag, envelope.bytes);
  return true;
}

}  // namespace

OperationPointer Send(const Call& call, const Array& sent, int to, int tag) {
  return std::make_unique<Sending>(call.comm, sent.Whole(), to, tag, Sending::Mode::kStandard);
}

OperationPointer SendSynchronously(const Call& call, const Array& sent, int to, int tag) {
  return std::make_unique<Sending>(call.comm, sent.Whole(), to, tag, Sending::Mode::kSynchronous);
}

OperationPointer SendBuffered(const Call& call, const Array& sent, int to, int tag) {
  return std::make_unique<BufferedSending>(call.comm, sent, to, tag);
}

OperationPointer Receive(const Call& call, const Array& received, int from, int tag) {
  return std::make_unique<Receiving>(call.comm, received, from, tag);
}

OperationPointer SendAndReceive(const Call& call, const Array& sent, int to, int send_tag, const Array& received,
                                int from, int receive_tag) {
  return std::make_unique<SendingAndReceiving>(Send(call, sent, to, send_tag), call.comm, received, from, receive_tag);
}

OperationPointer SendAndReplace(const Call& call, const Array& both, int to, int send_tag, int from, int receive_tag) {
  auto sending = std::make_unique<Sending>(call.comm, both.Whole(), to, send_tag, Sending::Mode::kFromCopy);
  return std::make_unique<SendingAndReceiving>(std::move(sending), call.comm, both, from, receive_tag);
}

int Probe(const Call& call, int from, int tag, MPI_Status* status) {
  return ProbeAndClaim(call, from, tag, nullptr, status);
}

int ProbeAndClaim(const Call& call, int from, int tag, MPI_Message* message, MPI_Status* status) {
  while (!Look(call.comm, from, tag, kTurnSeconds, message, status)) ProgressMpi();
  return MPI_SUCCESS;
}

int Probe(const Call& call, int from, int tag, int* flag, MPI_Status* status) {
  return ProbeAndClaim(call, from, tag, flag, nullptr, status);
}

int ProbeAndClaim(const Call& call, int from, int tag, int* flag, MPI_Message* message, MPI_Status* status) {
  if (message) *message = MPI_MESSAGE_NULL;
  *flag = Look(call.comm, from, tag, 0, message, status);
  if (!*flag) GiveWay();
  return MPI_SUCCESS;
}

Comm CommOfMessage(const MPI_Message* message) {
  const auto claim = message ? Claims::Get().Find(*message) : nullptr;
  return claim ? claim->comm : nullptr;
}

OperationPointer ReceiveClaimed(const Call& call, const Array& received, MPI_Message* message) {
  const auto claim = Claims::Get().Find(*message);
  auto receiving = std::make_unique<Receiving>(call.comm, received, MPI_ANY_SOURCE, MPI_ANY_TAG, claim->message);
  Claims::Get().Take(*message);
  CheckMpi(REAL(MPI_Mrecv)(nullptr, 0, MPI_BYTE, message, MPI_STATUS_IGNORE));
  CheckMpi(REAL(MPI_Wait)(&claim->token_send, MPI_STATUS_IGNORE));
  return receiving;
}

}  // namespace sealring::preload
