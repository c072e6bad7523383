import { type Cipher, type Communicator, init, type SyncCollectives } from '../backend/index.js';
import { plaintextMpi } from '../backend/plaintext-mpi.js';
import { counted } from './results/format.js';
import type { NarrowFormat } from './sweep/pattern.js';

/** What is to be compared. Every combination of the lists runs. */
export interface Comparison {
  algorithms?: readonly string[];
  ciphers?: readonly Cipher[];
  railCounts?: readonly number[] | 'all';
  compression?: readonly (NarrowFormat | 'none')[];
  baseline?: boolean;
}

/** One way to run collectives. */
export interface Contender {
  series: string;
  world: SyncCollectives;
  /** Absent for plaintext MPI. */
  communicator?: Communicator;
  cipher: Cipher;
  algorithm?: string;
  compression?: NarrowFormat;
  rails?: number;
}

function firstRails(world: Communicator, count: number): readonly string[] {
  const { rails } = world.info;
  if (count > rails.length) {
    throw new RangeError(
      `--rail-counts asks for ${count}, but this job has ${counted(rails.length, 'rail')}: ${rails}`,
    );
  }
  return rails.slice(0, count);
}

/** Joins the job. `world` has the first cipher and all rails. */
export async function openContenders(
  comparison: Comparison,
): Promise<{ world: Communicator; contenders: Contender[] }> {
  const { algorithms = [undefined], ciphers = [undefined] } = comparison;
  const world = await init({ cipher: ciphers[0] });
  const everyCount = world.info.rails.length > 1 ? world.info.rails.map((_, index) => index + 1) : undefined;
  const railCounts = (comparison.railCounts === 'all' ? everyCount : comparison.railCounts) ?? [undefined];
  const formats = [...new Set(comparison.compression ?? ['none' as const])].map((name) =>
    name === 'none' ? undefined : name,
  );
  const contenders: Contender[] = [];
  for (const cipher of new Set(ciphers)) {
    for (const rails of new Set(railCounts)) {
      const communicator = await init(rails ? { cipher, rails: firstRails(world, rails) } : { cipher });
      const used = communicator.info.cipher;
      for (const algorithm of new Set(algorithms)) {
        for (const compression of formats) {
          const parts = [algorithm, compression, used === 'none' ? 'no cipher' : used, rails && counted(rails, 'rail')];
          const series = parts.filter(Boolean).join(', ');
          contenders.push({ series, world: communicator, communicator, cipher: used, algorithm, compression, rails });
        }
      }
    }
  }
  if (comparison.baseline && world.info.bootstrap !== 'rendezvous') {
    contenders.push({ series: 'plaintext MPI', world: plaintextMpi(world), cipher: 'none' });
  } else if (comparison.baseline && world.rank === 0) {
    console.error('sealring: --baseline is left out, because MPI did not start this job; it needs --launcher mpi');
  }
  return { world, contenders };
}
