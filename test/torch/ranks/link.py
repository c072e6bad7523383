"""link.py FOLDER: two emulated hosts, whose rank 0 records their link. Each then changes a packet on it."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import torch
import torch.distributed as dist
from checks import fails

import sealring.torch

PATTERN = b"a known pattern!"
rank, folder = int(os.environ["RANK"]), Path(sys.argv[1])
assert socket.gethostname() == f"n{rank}", "this runs only on emulated hosts"
# Scripts often set these themselves, and still no store may listen.
os.environ.update(MASTER_ADDR="localhost", MASTER_PORT="29500")


def patterned():
    return torch.frombuffer(bytearray(PATTERN * 4096), dtype=torch.uint8)


def use_every_path():
    dist.all_reduce(patterned(), dist.ReduceOp.MAX)
    dist.broadcast(patterned(), 1)
    dist.all_gather([patterned(), patterned()], patterned())
    dist.all_to_all_single(patterned(), patterned())
    dist.all_gather_object([None, None], PATTERN)
    dist.send(patterned(), 0) if rank else dist.recv(patterned(), 1)
    dist.distributed_c10d._get_default_store().set(PATTERN.decode(), PATTERN.decode())
    layer = torch.nn.Linear(128, 128)
    layer.weight.data = patterned().view(torch.float32).view(128, 128)
    torch.nn.parallel.DistributedDataParallel(layer)


def listening_ports():
    sockets = [line.split() for name in ("tcp", "tcp6") for line in Path("/proc/net", name).read_text().splitlines()]
    return {int(fields[1].split(":")[1], 16) for fields in sockets if fields[3] == "0A"}


def is_pattern_seen(cipher):
    os.environ["SEALRING_CIPHER"] = cipher
    file = folder / f"{cipher}.pcap"
    options = ["-i", "rail0", "-n", "-U", "-B", "32768", "--immediate-mode", "-Z", "root", "-w", file]
    tcpdump = subprocess.Popen(["tcpdump", *options], stderr=subprocess.PIPE) if rank == 0 else None
    if tcpdump:
        tcpdump.stderr.readline()
    dist.init_process_group("sealring")
    use_every_path()
    assert listening_ports() == {int(os.environ["SEALRING_PORT"])}, listening_ports()
    sent = torch.tensor(sum(rail["sentBytes"] for rail in sealring.torch.stats()["rails"]))
    assert sealring.torch.stats()["callsEnded"] > 0
    assert sealring.torch.diagnose()["cause"] not in ("silent", "failed")
    dist.all_reduce(sent)
    dist.destroy_process_group()
    if tcpdump:
        deadline = time.monotonic() + 10
        while file.stat().st_size < sent:
            assert time.monotonic() < deadline, "the capture is incomplete"
            time.sleep(0.05)
        tcpdump.terminate()
        tcpdump.wait()
        return PATTERN in file.read_bytes()


seen = [is_pattern_seen("none"), is_pattern_seen("aes-256-gcm")]
assert rank != 0 or seen == [True, False], seen

dist.init_process_group("sealring")
model = torch.nn.parallel.DistributedDataParallel(torch.nn.Linear(500, 500))
loss = model(torch.ones(500)).sum()
dist.barrier()
# Both directions are changed, because a rank that has received all it needs may finish its call.
# Bytes 240 to 243 of the first long packet lie past every header, in a frame's payload.
rule = "oifname rail0 meta length > 4000 numgen inc mod 1000000 0 @th,1920,32 set 0x55555555"
script = f"table ip test {{ chain output {{ type filter hook output priority 0; {rule}; }}; }}"
subprocess.run(["nft", "-f", "-"], input=script.encode(), check=True)
with fails("ERR_INTEGRITY"):
    loss.backward()
with fails("ERR_INTEGRITY"):
    dist.all_reduce(torch.ones(1), async_op=True).wait()
print("all 3 checks passed", flush=True)
