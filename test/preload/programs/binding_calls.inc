! The body of each subroutine of bindings.F90.
  integer :: rank, ranks, previous, count, code
  integer, asynchronous :: sent(64), received(64)
  integer :: located(2)
  logical :: truth

  call MPI_Comm_dup(MPI_COMM_WORLD, comm, code)
  call MPI_Comm_rank(comm, rank, code)
  call MPI_Comm_size(comm, ranks, code)
  previous = mod(rank + ranks - 1, ranks)
  sent = transfer(repeat(marker, 16), sent)

  received = 0
  call MPI_Isend(sent, 60, MPI_INTEGER, mod(rank + 1, ranks), 7, comm, requests(1), code)
  call MPI_Irecv(received, 64, MPI_INTEGER, MPI_ANY_SOURCE, 7, comm, requests(2), code)
  call MPI_Waitall(2, requests, statuses, code)
  call MPI_Get_count(SECOND_STATUS, MPI_INTEGER, count, code)
  if (count /= 60 .or. SECOND_SOURCE /= previous .or. any(received(:60) /= sent(:60))) error stop 'message'
  if (requests(2) /= MPI_REQUEST_NULL) error stop 'request'

  if (rank > 0) received = 0
  call MPI_Bcast(received, 60, MPI_INTEGER, 0, comm, code)
  if (any(received(:60) /= sent(:60))) error stop 'broadcast'

  received = sent - rank
  call MPI_Iallreduce(MPI_IN_PLACE, received, 64, MPI_INTEGER, MPI_MAX, comm, requests(1), code)
  call MPI_Wait(requests(1), MPI_STATUS_IGNORE, code)
  if (any(received /= sent)) error stop 'maximum'

  located = [-abs(rank - 1), rank]
  call MPI_Allreduce(MPI_IN_PLACE, located, 1, MPI_2INTEGER, MPI_MAXLOC, comm, code)
  truth = rank == ranks - 1
  call MPI_Allreduce(MPI_IN_PLACE, truth, 1, MPI_LOGICAL, MPI_LOR, comm, code)
  if (any(located /= [0, 1]) .or. .not. truth) error stop 'ops'

  call MPI_Comm_free(comm, code)
  if (rank == 0) print '(a)', marker
