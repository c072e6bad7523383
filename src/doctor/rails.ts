/** Measures each rail alone, from every host to the next, one host at a time. */

import { type Communicator, init } from '../backend/index.js';
import { type Finding, ok, warning } from './findings.js';

const MESSAGE_BYTES = 8 * 2 ** 20;
const SECONDS = 0.25;

/** Bits per second, on the sender. A message's first byte says whether another follows. */
function stream(world: Communicator, from: number, to: number): number {
  const message = new Uint8Array(MESSAGE_BYTES).fill(1);
  if (world.rank === to) while (world.recvSync(message, from)[0] === 1);
  if (world.rank !== from) return 0;
  world.sendSync(message, to);
  const started = performance.now();
  let sent = 0;
  for (; message[0] === 1; sent++) {
    if (performance.now() - started > 1000 * SECONDS) message[0] = 0;
    world.sendSync(message, to);
  }
  return (8000 * sent * MESSAGE_BYTES) / (performance.now() - started);
}

/** Every rank calls this; the first rank of each host gets its host's findings. */
export async function examineRails(world: Communicator): Promise<Finding[]> {
  const { hosts, hostOf, rails } = world.info;
  if (hosts.length === 1)
    return [ok('rails', 'one host; to measure rails, name the hosts, as in: sealring doctor -H alpha,beta')];
  const most = Math.max(...(await world.allgatherObject(rails.length)));
  const findings: Finding[] = [];
  for (let index = 0; index < most; index++) {
    // A distinct time-out makes sure that every rank starts a new world, whatever its own rail is called.
    const alone = await init({ rails: rails[index] ?? 'mpi', timeout: 60 + index });
    for (const host of hosts.keys()) {
      const next = (host + 1) % hosts.length;
      const [from, to] = [hostOf.indexOf(host), hostOf.indexOf(next)];
      const before = alone.stats().rails;
      const speed = stream(alone, from, to);
      await alone.barrier();
      const carrier = alone
        .stats()
        .rails.find(({ sentBytes }, rail) => sentBytes - before[rail].sentBytes > MESSAGE_BYTES);
      if (world.rank !== from || index >= rails.length) continue;
      const topic = `rail ${rails[index]}`;
      const text = `${(speed / 1e9).toFixed(2)} Gbit/s to ${hosts[next]}, sealed`;
      const remedy = 'give both hosts an address on one network, and let TCP between them through the firewall';
      if (carrier?.name !== rails[index])
        findings.push(warning(topic, `has no counterpart at this place in the list of ${hosts[next]}`, remedy));
      else
        findings.push(
          rails[index] === 'mpi'
            ? warning(topic, `${text}; no device of our own is in use`, `build with UCX; ${remedy}`)
            : ok(topic, text),
        );
    }
    await alone.close();
  }
  return findings;
}
