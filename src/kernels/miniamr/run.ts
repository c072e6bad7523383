/** miniAMR: stencils on a block-structured mesh that refines around moving objects. docs/kernels.md describes it. */

import type { SyncCollectives } from '../../backend/index.js';
import { type CallCount, maxOverRanks, sumOverRanks } from '../accounts.js';
import { mix } from '../hash.js';
import { cellsOf } from './mesh.js';
import { checkSettings, DEFAULT_SETTINGS, type MiniAmrSettings } from './settings.js';
import { type MiniAmrPhase, type Refinement, Simulation } from './simulation.js';

export interface MiniAmrResult {
  refinements: Refinement[];
  checksumDrift: number;
  seconds: number;
  phases: Record<MiniAmrPhase, number>;
  /** As rank 0 made them. */
  collectives: CallCount[];
  /** Blocks times stages: the work done. */
  blockStages: number;
  /** By how much the resident memory of the largest rank grew. */
  memoryBytes: number;
  /** A hash of every cell's final bits. It depends on neither the ranks nor the transport. */
  fingerprint: number;
}

function fingerprintOf(world: SyncCollectives, { mine, layout }: Simulation): number {
  let sum = 0;
  for (const block of mine) {
    const words = new Uint32Array(cellsOf(block).buffer);
    let hash = block.at.reduce(mix, block.level);
    for (let variable = 0; variable < layout.variables; variable++) {
      const { start, step } = layout.placeOf(variable);
      for (const cell of layout.interior) {
        const at = 2 * (start + cell * step);
        hash = mix(mix(hash, words[at]), words[at + 1]);
      }
    }
    sum = (sum + hash) >>> 0;
  }
  return sumOverRanks(world, sum) >>> 0;
}

export function runMiniAmr(world: SyncCollectives, options: Partial<MiniAmrSettings> = {}): MiniAmrResult {
  const settings = { ...DEFAULT_SETTINGS, ...options };
  checkSettings(settings);
  const { timesteps, stages, checksumEvery, refineEvery, levels, uniform } = settings;
  const memoryBefore = process.memoryUsage.rss();
  const simulation = new Simulation(world, settings);
  world.barrierSync();
  const start = performance.now();

  const refinements = [simulation.refine(0)];
  let blockStages = 0;
  let memoryPeak = memoryBefore;
  for (let timestep = 1; timestep <= timesteps; timestep++) {
    for (let stage = 0; stage < stages; stage++) {
      simulation.stage();
      if (checksumEvery && stage % checksumEvery === 0) simulation.checksum(timestep);
    }
    blockStages += stages * simulation.mesh.blocks.length;
    simulation.moveObjects();
    const refines = levels > 0 && !uniform && refineEvery > 0 && timestep % refineEvery === 0;
    if (refines) refinements.push(simulation.refine(timestep));
    if (refines || timestep === timesteps) memoryPeak = Math.max(memoryPeak, process.memoryUsage.rss());
  }
  simulation.checksum(timesteps);

  return {
    refinements,
    checksumDrift: simulation.drift,
    seconds: maxOverRanks(world, (performance.now() - start) / 1000),
    phases: simulation.clock.mean(world),
    collectives: simulation.network.log.counts(),
    blockStages,
    memoryBytes: maxOverRanks(world, memoryPeak - memoryBefore),
    fingerprint: fingerprintOf(world, simulation),
  };
}
