#!/usr/bin/env bash
# PRIVATE_KEY=KEY wireguard.sh HOST CONGESTION_CONTROL PUBLIC_KEY...
# Runs on a host of an emulated cluster, and joins it to the others by the user-space WireGuard over the first rail.
# There is one public key for each host. The tunnel ends with the cluster.
set -euo pipefail
host=$1 congestion=$2
shift 2
keys=("$@")
ip link show rail0 >/dev/null

# wireguard-go keeps its control socket under /run, which the hosts would otherwise share.
mount -t tmpfs none /run
wireguard-go wg0 >/run/wireguard.log 2>&1 </dev/null || { cat /run/wireguard.log >&2 && exit 1; }
wg set wg0 listen-port 51820 private-key <(echo "$PRIVATE_KEY")
for other in "${!keys[@]}"; do
  ((other == host)) && continue
  wg set wg0 peer "${keys[other]}" endpoint "10.77.0.$((other + 1)):51820" allowed-ips "10.78.0.$((other + 1))/32"
done
ip address add "10.78.0.$((host + 1))/24" dev wg0
# The largest packets that fit the rail, since WireGuard pays by the packet.
ip link set wg0 mtu $(($(</sys/class/net/rail0/mtu) - 80)) up
[[ -z $congestion ]] || ip route change 10.78.0.0/24 dev wg0 src "10.78.0.$((host + 1))" congctl lock "$congestion"
