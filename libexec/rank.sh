#!/usr/bin/env bash
# rank.sh TAG(0|1) OUTPUT_FOLDER(- for none) LINGER_SECONDS QUOTED_COMMAND
# What mpirun starts for each rank. It runs the command, labels its output, and tells the launcher, in records on
# standard error, when it began and how it ended.
tag=$1 folder=${2#-} linger=$3
eval "set -- $4"
rank=${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-$PMIX_RANK}}
# Open MPI puts its own folder first on the PATH, and another `node` may live there.
PATH=${SEALRING_RANK_PATH:-$PATH}
if [[ $SEALRING_RANK_CORES ]]; then
  IFS=: read -ra cores <<<"$SEALRING_RANK_CORES"
  unset SEALRING_RANK_CORES
  taskset -pc "${cores[rank]}" $$ >/dev/null
fi

exec {launcher}>&2
record() { printf '\036sealring %s %s\n' "$rank" "$*" >&"$launcher"; }
# The keeper of this folder signals the ranks that are listed in it.
listing=${0%/*}/$$.rank
: >"$listing" || exit
record started
# Through this the backend says that its rank is failing, before its peers can notice and fail too.
export SEALRING_RECORDS=$launcher:$rank:$$

# Outlives a request to stop, so that the rank's last words arrive.
relay() {
  trap '' INT TERM HUP USR1 USR2
  [[ -z $PMI_FD ]] || exec {PMI_FD}>&-
  local label=(cat)
  ((tag)) && label=(env LC_ALL=C sed -u -e "s/^/[$rank] /")
  if [[ $folder ]]; then tee -a "$folder/rank.$rank/$1" | "${label[@]}"; else exec "${label[@]}"; fi
}
[[ -z $folder ]] || mkdir -p "$folder/rank.$rank"
# Standard output always passes through a pipe: Open MPI's pseudo-terminal would make programs colour redirected output.
exec {out}> >(relay stdout)
exec {err}> >(relay stderr >&2)

stopped=0
trap 'stopped=1' INT TERM HUP
trap : USR1 USR2
# The shell's own "Killed" would come before the launcher's message, which names the rank.
exec 2>/dev/null
(exec "$@" >&"$out" 2>&"$err" {out}>&- {err}>&-)
status=$?
exec {out}>&- {err}>&-
if ((stopped)); then record stopped; else record ended "$status"; fi
rm -f "$listing"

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
