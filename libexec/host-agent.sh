# Runs on every host of a job, and keeps the job's private folder there while the host agent runs.
# The launcher sends this script through standard input, behind the values of `folder`, `secret`, `node`, `path`,
# `program`, `mpi_rank`, `output_folder` and `also_remove`, so that none of them is on a command line.

# Under MPI all hosts use one folder name, and two host names may lead to one machine.
mkdir -m 700 "$folder" 2>/dev/null || [[ -O $folder && ! -L $folder ]] || mkdir -m 700 "$folder" || exit

# The agent ends its ranks itself. This covers an agent that was killed.
kill_ranks() {
  for listing in "$folder"/*.rank; do
    pid=${listing##*/}
    pid=${pid%.rank}
    # The id of a rank that has ended may have passed to another process.
    if grep -qsF "$folder" "/proc/$pid/cmdline" "/proc/$pid/environ"; then kill -s KILL -- "-$pid" 2>/dev/null; fi
  done
}
trap 'kill_ranks; rm -rf "$folder" ${also_remove:+"$also_remove"}' EXIT
trap exit HUP INT TERM PIPE

# A rename keeps a second agent on this machine from reading half a file.
save() { printf %s "$2" >"$folder/$1.$$" && mv "$folder/$1.$$" "$folder/$1"; }
(
  umask 077
  [[ -z $secret ]] || save key "$secret"$'\n' || exit
  [[ -z $mpi_rank ]] || save mpi-rank.sh "$mpi_rank" || exit
  printf %s "$program" >"$folder/agent-$$.mjs"
) || exit
unset secret

[[ -x $node ]] || node=$(PATH=$path:$PATH command -v node) || {
  echo 'Node.js is not installed there, or not on the PATH' >&2
  exit 127
}
[[ -z $mpi_rank ]] || PATH=$PATH:/usr/sbin:/sbin ip -o -4 address show up 2>/dev/null
for port in /sys/class/infiniband/*/ports/*; do [[ ! -e $port ]] || echo "$port"; done
# The user's options are meant for the ranks, which get them from the launcher.
unset NODE_OPTIONS
"$node" "$folder/agent-$$.mjs" "$folder" "$output_folder"
