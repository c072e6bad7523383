#!/usr/bin/env bash
# run.sh [CASE...]: runs the cases of rank.js over UCX's verbs transports, in machine.sh.
set -euo pipefail
cd "$(dirname "$0")/../.."

if [[ ${1-} != --inside ]]; then
  mkdir -p build
  cc -O1 -Wall -Wextra -Werror -shared -fPIC test/rdma/tamper.c -o build/rdma-tamper.so
  exec test/rdma/machine.sh "test/rdma/run.sh --inside ${*@Q}"
fi

shift
export SEALRING_KEY_FILE=/tmp/key SEALRING_RENDEZVOUS=127.0.0.1:7300 SEALRING_SIZE=3 SEALRING_PRETEND_HOSTS=0,0,1
# The machine is some thirty times slower than a real one.
export SEALRING_HEARTBEAT_TIMEOUT=60 SEALRING_START_TIMEOUT=300 SEALRING_TIMEOUT=120
(umask 077 && od -An -N32 -tx1 /dev/urandom | tr -d ' \n' >$SEALRING_KEY_FILE)
for rank in 0 1 2; do
  SEALRING_RANK=$rank LD_PRELOAD=$PWD/build/rdma-tamper.so node test/rdma/rank.js "$@" &
done
# The first rank to fail ends the machine, and with it the others.
for rank in 0 1 2; do wait -n; done
