// Point-to-point calls. The core matches them, by MPI's rules.
#pragma once

#include "preload/buffer.h"
#include "preload/operation.h"

namespace sealring::preload {

// A ready send is a standard one, as the standard allows.
OperationPointer Send(const Call& call, const Array& sent, int to, int tag);
OperationPointer SendSynchronously(const Call& call, const Array& sent, int to, int tag);
// Keeps its copy on the heap, and leaves the attached buffer to MPI.
OperationPointer SendBuffered(const Call& call, const Array& sent, int to, int tag);
OperationPointer Receive(const Call& call, const Array& received, int from, int tag);
OperationPointer SendAndReceive(const Call& call, const Array& sent, int to, int send_tag, const Array& received,
                                int from, int receive_tag);
OperationPointer SendAndReplace(const Call& call, const Array& both, int to, int send_tag, int from, int receive_tag);

int Probe(const Call& call, int from, int tag, MPI_Status* status);
int Probe(const Call& call, int from, int tag, int* flag, MPI_Status* status);
int ProbeAndClaim(const Call& call, int from, int tag, MPI_Message* message, MPI_Status* status);
int ProbeAndClaim(const Call& call, int from, int tag, int* flag, MPI_Message* message, MPI_Status* status);

// The communicator on which a matched probe of ours claimed `message`. Null for a message of MPI's own.
Comm CommOfMessage(const MPI_Message* message);
OperationPointer ReceiveClaimed(const Call& call, const Array& received, MPI_Message* message);

}  // namespace sealring::preload
