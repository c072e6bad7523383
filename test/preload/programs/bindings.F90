! Makes the same calls through each of Fortran's three bindings. The data is the binding's name, for a capture to look
! for. Rank 0 prints that name when all results were right.
program bindings
  use mpi
  implicit none
  integer :: code
  call MPI_Init(code)
  call through_header()
  call through_module()
  call through_f08()
  ! Plain MPICH 4.0 over TCP hangs in MPI_Finalize if one rank enters it while another still polls.
  call MPI_Barrier(MPI_COMM_WORLD, code)
  call sleep(1)
  call MPI_Finalize(code)
end program

subroutine through_header()
  implicit none
  include 'mpif.h'
  character(16), parameter :: marker = '<MPI by mpif.h >'
  integer :: comm, requests(2), statuses(MPI_STATUS_SIZE, 2)
#define SECOND_STATUS statuses(:, 2)
#define SECOND_SOURCE statuses(MPI_SOURCE, 2)
#include "binding_calls.inc"
end subroutine

subroutine through_module()
  use mpi
  implicit none
  character(16), parameter :: marker = '<MPI by use mpi>'
  integer :: comm, requests(2), statuses(MPI_STATUS_SIZE, 2)
#include "binding_calls.inc"
end subroutine

subroutine through_f08()
  use mpi_f08
  implicit none
  character(16), parameter :: marker = '<MPI by mpi_f08>'
  type(MPI_Comm) :: comm
  type(MPI_Request) :: requests(2)
  type(MPI_Status) :: statuses(2)
#undef SECOND_STATUS
#undef SECOND_SOURCE
#define SECOND_STATUS statuses(2)
#define SECOND_SOURCE statuses(2)%MPI_SOURCE
#include "binding_calls.inc"
end subroutine
