/**
 * Gather and scatter over a binomial tree of hosts. Frames pass the hosts on their way unopened.
 * Any N and ℓ. The root's link bounds both, so one algorithm serves all sizes.
 * Cost: ⌈lg N⌉ rounds; the root opens or seals (p−ℓ)m, and another leader ℓm.
 */

import type { Algorithm, Frame, Job, Shape } from '../plan/steps.js';
import { INPUT, OUTPUT, planned, SHARED, tag } from './pieces/builder.js';
import { disseminate, hostsFromRoot, positionFromRoot } from './pieces/dissemination.js';
import { slotsIfShared } from './pieces/subgroups.js';

const shape = ({ topology }: Job): Shape => ({ split: 1, sharedSlots: slotsIfShared(topology, topology.size) });

/** The leader's block has a frame of its own, so that it need not pass through shared memory. */
function hostFrames([leader, ...others]: readonly number[], origin: number): Frame[] {
  const frames = [{ origin, id: tag('gather', leader), blocks: [leader] }];
  return others.length > 0 ? [...frames, { origin, id: tag('gather', others[0]), blocks: others }] : frames;
}

export const gather: Algorithm = {
  collective: 'gather',
  name: 'tree',
  shape,
  plan: planned((b, { topology, root }) => {
    const hosts = hostsFromRoot(topology, root);
    const [leader, ...others] = hosts[positionFromRoot(b, root)];
    if (b.rank !== leader) b.copy([b.rank], INPUT, SHARED);
    disseminate(b, hosts, {
      direction: 'to root',
      frames: ({ subtree }) => subtree.flatMap((host) => hostFrames(hosts[host], hosts[host][0])),
      showsPresence: ({ parent }) => parent === 0,
      load(frames) {
        for (const frame of frames) b.seal(frame, frame.blocks[0] === b.rank ? INPUT : SHARED);
      },
      unload(frames) {
        if (b.rank === root) for (const frame of frames) b.open(frame, OUTPUT);
      },
    });
    if (b.rank !== root) return;
    b.copy([root], INPUT, OUTPUT);
    b.copy(others, SHARED, OUTPUT);
  }),
};

export const scatter: Algorithm = {
  collective: 'scatter',
  name: 'tree',
  shape,
  plan: planned((b, { topology, root }) => {
    const hosts = hostsFromRoot(topology, root);
    const [leader, ...others] = hosts[positionFromRoot(b, root)];
    if (b.rank === root) b.copy(others, INPUT, SHARED);
    disseminate(b, hosts, {
      direction: 'from root',
      frames: ({ subtree }) => subtree.flatMap((host) => hostFrames(hosts[host], root)),
      showsPresence: ({ parent }) => parent === 0,
      load(frames) {
        for (const frame of frames) b.seal(frame, INPUT);
      },
      unload(_, { child }) {
        for (const frame of hostFrames(hosts[child], root)) b.open(frame, frame.blocks[0] === b.rank ? OUTPUT : SHARED);
      },
    });
    if (b.rank === root) b.copy([root], INPUT, OUTPUT);
    if (b.rank !== leader) b.copy([b.rank], SHARED, OUTPUT);
  }),
};
