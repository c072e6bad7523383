#!/usr/bin/env bash
# cluster.sh DIR HOSTS RATE...
# Process 1 of an emulated cluster. Makes hosts n0, n1, ... with one rail for each RATE (bits per second, 0 for
# unshaped), prints "ready", and lives until its standard input closes. The kernel then removes all of it.
set -euo pipefail
dir=$1 hosts=$2
shift 2
rates=("$@")
trap 'rm -rf "$dir"' EXIT

ip link set lo up
for rail in "${!rates[@]}"; do
  ip link add "switch$rail" mtu 9000 type bridge
  ip link set "switch$rail" up
done

echo '127.0.0.1 localhost' >"$dir/hosts"
for ((host = 0; host < hosts; host++)); do echo "10.77.0.$((host + 1)) n$host"; done >>"$dir/hosts"
mount --bind "$dir/hosts" /etc/hosts

for ((host = 0; host < hosts; host++)); do
  # A fresh /sys shows this host's adapters to UCX; the old cgroup tree is kept so that CPU limits stay visible.
  read -r pid < <(unshare --net --uts --ipc --mount bash -ec '
    echo "$1" >/proc/sys/kernel/hostname 2>/dev/null || hostname "$1"
    mkdir "$2" && mount --rbind /sys/fs/cgroup "$2" 2>/dev/null || true
    mount -t sysfs none /sys
    mount --move "$2" /sys/fs/cgroup 2>/dev/null || true
    mount -t tmpfs none /dev/shm
    ip link set lo up
    echo $$
    exec sleep infinity >/dev/null 2>&1' host "n$host" "$dir/cgroup$host" </dev/null)
  echo "$pid" >"$dir/n$host.pid"
  for rail in "${!rates[@]}"; do
    ip link add "n${host}r$rail" mtu 9000 type veth peer name "rail$rail" mtu 9000 netns "$pid"
    ip link set "n${host}r$rail" master "switch$rail" up
    nsenter -t "$pid" -n ip -batch - <<<"address add 10.77.$rail.$((host + 1))/24 dev rail$rail
      link set rail$rail up"
    if ((rates[rail] > 0)); then
      nsenter -t "$pid" -n tc qdisc add dev "rail$rail" root tbf rate "${rates[rail]}bit" burst 256kb latency 50ms
    fi
  done
done

echo ready
while read -r _; do :; done
