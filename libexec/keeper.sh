# keeper.sh FOLDER SCRIPT_LINES [OTHER_FOLDER]
# Holds a job's private folder on one host. Standard input brings the secret (or an empty line) and then rank.sh.
# Each later line names a signal for this host's ranks. When standard input closes the ranks are killed and the folder
# is removed, so that happens even if the launcher is killed or the connection drops.
folder=$1 lines=$2 other=${3:-}
umask 077
# Two names may lead to one machine.
mkdir "$folder" 2>/dev/null || [[ -O $folder && ! -L $folder ]] || mkdir "$folder" || exit

signal_ranks() {
  for listing in "$folder"/*.rank; do
    pid=${listing##*/}
    pid=${pid%.rank}
    # The id of a rank that was killed may have passed to another process.
    if grep -qsF "$folder" "/proc/$pid/cmdline"; then kill -s "$1" -- "-$pid" 2>/dev/null || true; fi
  done
}
trap 'signal_ranks KILL; rm -rf "$folder" ${other:+"$other"}' EXIT
trap exit HUP INT TERM PIPE
set -e

read -r secret
[[ -z $secret ]] || printf '%s\n' "$secret" >"$folder/key"
unset secret
mapfile -n "$lines" script
printf %s "${script[@]}" >"$folder/rank.sh"

PATH=$PATH:/usr/sbin:/sbin ip -o -4 address show up 2>/dev/null || true
for port in /sys/class/infiniband/*/ports/*; do [[ ! -e $port ]] || echo "$port"; done
echo ready
while read -r signal; do signal_ranks "$signal"; done
