# keeper.sh FOLDER SCRIPT_LINES [OTHER_FOLDER]
# Holds a job's private folder on one host. Standard input brings the secret (or an empty line) and then rank.sh.
# The folder goes when standard input closes, so it goes even if the launcher is killed or the connection drops.
folder=$1 lines=$2 other=${3:-}
umask 077
# Two names may lead to one machine.
mkdir "$folder" 2>/dev/null || [[ -O $folder && ! -L $folder ]] || mkdir "$folder" || exit
trap 'rm -rf "$folder" ${other:+"$other"}' EXIT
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
while read -r _; do :; done
