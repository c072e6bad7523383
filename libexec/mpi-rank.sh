#!/usr/bin/env bash
# mpi-rank.sh LINGER_SECONDS QUOTED_COMMAND
# What mpirun starts for each rank. It runs the command, and hands its output and its end to this host's agent through
# named pipes. mpirun would splice the long lines of different ranks, and carry them across the network in clear.
linger=$1 folder=${0%/*}
eval "set -- $2"
rank=${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-$PMIX_RANK}}
# PyTorch scripts read these, as torchrun sets them.
export RANK=$rank WORLD_SIZE=${OMPI_COMM_WORLD_SIZE:-$PMI_SIZE}
export LOCAL_RANK=${OMPI_COMM_WORLD_LOCAL_RANK:-$MPI_LOCALRANKID}
export LOCAL_WORLD_SIZE=${OMPI_COMM_WORLD_LOCAL_SIZE:-$MPI_LOCALNRANKS}
# Open MPI puts its own folder first on the PATH, and another `node` may live there.
PATH=${SEALRING_RANK_PATH:-$PATH}
if [[ $SEALRING_RANK_CORES ]]; then
  IFS=: read -ra cores <<<"$SEALRING_RANK_CORES"
  unset SEALRING_RANK_CORES
  taskset -pc "${cores[rank]}" $$ >/dev/null
fi
# MPICH leaves the input of the other ranks open, so one that read it would wait for ever.
if [[ $PMI_FD && $rank != 0 ]]; then exec </dev/null; fi

mkfifo "$folder/$$".{stdout,stderr,records} || exit
echo "$rank $$" >"$folder/arrivals"
exec {out}>"$folder/$$.stdout" {err}>"$folder/$$.stderr" {records}>"$folder/$$.records"
record() { printf '\036sealring %s %s\n' "$rank" "$*" >&"$records"; }
# Through this the backend says that its rank is failing, before its peers can notice and fail too.
export SEALRING_RECORDS=$records:$rank:$$
# And here it leaves word that it has joined.
export SEALRING_JOB_FOLDER=$folder

# For --seal-mpi. The variables that MPI needs are spoilt, and only the preload library puts them right
# (native/preload/job.cc). So a program that gets past the library, as a static binary does, cannot start MPI.
preload() {
  eval "set -- $SEALRING_RANK_PRELOAD"
  local library=$1 name
  unset SEALRING_RANK_PRELOAD
  # A host that shares no folder with the launcher builds its own.
  [[ -f $library ]] || library=$(node "$2" locate mpi) || return
  # LD_PRELOAD cannot hold a path with a space or a colon.
  ln -s "$library" "$folder/$$.so" || return
  # A profiler goes first, so that it sees the program's calls.
  export LD_PRELOAD=${LD_PRELOAD:+$LD_PRELOAD:}$folder/$$.so SEALRING_MPI_MARK=$folder/$$.sealed
  for name in OMPI_MCA_pml PMI_FD PMI_PORT; do
    [[ $name == OMPI* || ${!name} ]] || continue
    export "SEALRING_HELD_$name=${!name}"
    if [[ $name == PMI_FD ]]; then export PMI_FD=999999; else export "$name=sealring-is-not-loaded"; fi
  done
}

stopped=0
trap 'stopped=1' INT TERM HUP
trap : USR1 USR2
# The shell's own "Killed" would come before the launcher's message, which names the rank.
exec 2>/dev/null
(
  exec >&"$out" 2>&"$err" {out}>&- {err}>&-
  [[ -z $SEALRING_RANK_PRELOAD ]] || preload || exit
  exec "$@"
)
status=$?
if [[ $SEALRING_RANK_PRELOAD && ! -e $folder/$$.sealed ]] && ((status == 0 && !stopped)); then
  echo 'sealring: this rank ended without starting MPI through the preload library' >&"$err"
  status=1
fi
exec {out}>&- {err}>&-
if ((stopped)); then record stopped; else record ended "$status"; fi

# While this script lives mpirun sees no failure, so the launcher speaks first and ends the job itself.
if ((stopped || status != 0)); then
  sleep "$linger"
elif [[ $PMI_FD ]] && ! read -rt 0 -u "$PMI_FD"; then
  # The rank did not sign off from MPICH. If it had signed on, Hydra now kills this script and with it the job;
  # had the script exited first, Hydra would leave the other hosts waiting for ever.
  exec {PMI_FD}>&-
  sleep 0.5
fi
exit "$status"
