"""Sends Python objects with mpi4py. Their text is for a capture to look for."""

from mpi4py import MPI

MARKER = "<MPI by mpi4py>"
world = MPI.COMM_WORLD
rank, size = world.rank, world.size

sending = world.isend({"from": rank, "text": MARKER * 8}, (rank + 1) % size)
assert world.recv() == {"from": (rank - 1) % size, "text": MARKER * 8}
sending.wait()
assert world.allgather(MARKER * rank) == [MARKER * each for each in range(size)]
assert world.allreduce([rank]) == list(range(size))
if rank == 0:
    print(MARKER)
