#!/usr/bin/env bash
# The `ssh` of an emulated cluster: runs a shell command on one of its hosts, and can reach nothing else.
# It is copied into the cluster's folder, beside the files that hold each host's process id.
while [[ $1 == -* ]]; do
  case $1 in
    -[opilF]) shift 2 ;;
    *) shift ;;
  esac
done
host=${1#*@}
shift
pid_file=${0%/*}/../$host.pid
if [[ ! -f $pid_file ]]; then
  echo "ssh: the emulated cluster has no host $host" >&2
  exit 255
fi
exec nsenter -t "$(<"$pid_file")" -n -u -i -m bash --norc -c 'cd "$1" && eval "$2"' hop "$PWD" "$*"
