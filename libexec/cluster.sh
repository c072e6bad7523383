#!/usr/bin/env bash
# cluster.sh DIR HOSTS TCP DELAY LOSS RATE...
# Process 1 of an emulated cluster. Makes hosts n0, n1, ... with one rail for each RATE (bits per second, 0 for
# unshaped), prints "ready", and lives until its standard input closes. The kernel then removes all of it.
# TCP is a congestion control, or empty. DELAY is in microseconds, one way. LOSS is in packets per million.
set -euo pipefail
dir=$1 hosts=$2 tcp=$3 delay=$4 loss=$5
shift 5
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

# A cable joins railR of host H to the port nHrR of switch R.
cable=veth
if ((delay > 0 || loss > 0)); then
  if tc qdisc add dev lo root netem 2>/dev/null; then
    tc qdisc del dev lo root
    cable=netem
  else
    cable=relay taps=()
    for ((host = 0; host < hosts; host++)); do
      for rail in "${!rates[@]}"; do taps+=("t${host}r$rail" "n${host}r$rail"); done
    done
    read -r _ < <(exec perl "${0%/*}/delay-relay.pl" "${delay}e-6" "${loss}e-6" "${taps[@]}" </dev/null)
  fi
fi

lay_cable() {
  local host=$1 pid=$2 rail=$3 port=n$1r$3
  if [[ $cable == relay ]]; then
    # Long queues lose nothing while the relay waits for a core.
    ip link set "$port" mtu 9000 txqueuelen 20000
    ip link set "t${host}r$rail" netns "$pid" name "rail$rail" mtu 9000 txqueuelen 20000
  else
    ip link add "$port" mtu 9000 type veth peer name "rail$rail" mtu 9000 netns "$pid"
  fi
  if [[ $cable == netem ]]; then
    tc qdisc add dev "$port" root netem limit 1000000 delay "${delay}us" loss "$((loss / 10000)).$(printf %04d $((loss % 10000)))%"
  fi
  ip link set "$port" master "switch$rail" up
}

shape() {
  local pid=$1 rail=$2 bytes_per_second=$((rates[$2] / 8))
  # What fits in a burst passes at once. On a slow link it is kept small, or short messages would cost nothing.
  local burst=$((bytes_per_second / 475))
  burst=$((burst < 18200 ? 18200 : burst > 262144 ? 262144 : burst))
  # The queue holds 50 ms of traffic, or one round trip if that is longer.
  local queue=$((bytes_per_second / 1000 * (delay > 25000 ? delay / 500 : 50) + 262144))
  nsenter -t "$pid" -n tc qdisc add dev "rail$rail" root tbf rate "${rates[rail]}bit" burst "$burst" \
    limit "$((queue < 2 ** 31 ? queue : 2 ** 31))"
}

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
    lay_cable "$host" "$pid" "$rail"
    address=10.77.$rail.$((host + 1))
    # A namespace may not make every congestion control its default, but a route can be locked to any.
    nsenter -t "$pid" -n ip -batch - <<<"address add $address/24 dev rail$rail
      link set rail$rail up
      ${tcp:+route change 10.77.$rail.0/24 dev rail$rail src $address congctl lock $tcp}"
    if ((rates[rail] > 0)); then shape "$pid" "$rail"; fi
  done
done

echo ready
while read -r _; do :; done
