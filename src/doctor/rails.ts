/** Measures each rail alone, from every host to the next, one host at a time. */

import { type Communicator, init } from '../backend/index.js';
import { type Finding, ok, warning } from './findings.js';
import type { Speed } from './slow-links.js';

const MESSAGE_BYTES = 8 * 2 ** 20;
const SECONDS = 0.25;
const ECHOES = 8;

export interface RailFindings {
  readonly findings: Finding[];
  readonly speeds: Speed[];
  /** The longest of this host's rails, if any was measured. */
  roundTripSeconds?: number;
}

/** The shortest of a few, on the sender. */
function timeEchoes(world: Communicator, from: number, to: number): number {
  const byte = new Uint8Array(1);
  let shortest = Number.POSITIVE_INFINITY;
  for (let echo = 0; echo < ECHOES; echo++) {
    if (world.rank === to) world.sendSync(world.recvSync(byte, from), from);
    if (world.rank !== from) continue;
    const started = performance.now();
    world.sendSync(byte, to);
    world.recvSync(byte, to);
    shortest = Math.min(shortest, (performance.now() - started) / 1000);
  }
  return shortest;
}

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
export async function examineRails(world: Communicator): Promise<RailFindings> {
  const { hosts, hostOf, rails, cautions } = world.info;
  if (hosts.length === 1) {
    return {
      speeds: [],
      findings: [ok('rails', 'one host; to measure rails, name the hosts, as in: sealring doctor -H alpha,beta')],
    };
  }
  const most = Math.max(...(await world.allgatherObject(rails.length)));
  const result: RailFindings = {
    findings: cautions.map(({ text, remedy }) => warning('paths', text, remedy)),
    speeds: [],
  };
  const remedy = 'compare `ip -brief address` on both hosts, and open the ports of --port on that network';
  for (let index = 0; index < most; index++) {
    const rail: string | undefined = rails[index];
    const topic = `rail ${rail}`;
    // A distinct time-out makes sure that every rank starts a new world, whatever its own rail is called.
    // Its warnings would only repeat those of the first.
    const alone = await init({ rails: rail ?? 'auto', timeout: 60 + index, logLevel: 'error' }).catch(
      (error: Error) => {
        if (rail) result.findings.push(warning(topic, `cannot be measured alone: ${error.message}`, remedy));
      },
    );
    if (!alone) continue;
    for (const host of hosts.keys()) {
      const next = (host + 1) % hosts.length;
      const [from, to] = [hostOf.indexOf(host), hostOf.indexOf(next)];
      const before = alone.stats().rails;
      const roundTrip = timeEchoes(alone, from, to);
      const speed = stream(alone, from, to);
      await alone.barrier();
      if (world.rank !== from || !rail) continue;
      const carrier = alone.stats().rails.find(({ sentBytes }, at) => sentBytes - before[at].sentBytes > MESSAGE_BYTES);
      if (carrier?.name !== rail) {
        result.findings.push(warning(topic, `has no counterpart at this place in the list of ${hosts[next]}`, remedy));
        continue;
      }
      result.roundTripSeconds = Math.max(roundTrip, result.roundTripSeconds ?? 0);
      result.speeds.push({ topic, to: hosts[next], bitsPerSecond: speed });
      const delay = `${(1000 * roundTrip).toFixed(2)} ms there and back`;
      const text = `${(speed / 1e9).toFixed(2)} Gbit/s to ${hosts[next]}, sealed; ${delay}`;
      result.findings.push(
        rail === 'mpi' ? warning(topic, `${text}; MPI carries the frames`, remedy) : ok(topic, text),
      );
    }
    await alone.close();
  }
  return result;
}
