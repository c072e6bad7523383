import { beforeAll, describe, expect, it } from 'vitest';
import { runRanks } from '../support/ranks.js';

const LAYOUTS = ['1x1', '2x1', '2+1'];
const results = {};

beforeAll(async () => {
  for (const layout of LAYOUTS) {
    const { exitCode, stderr, reports } = await runRanks('kernels.js', { layout });
    expect(exitCode, stderr).toBe(0);
    results[layout] = reports[0];
  }
});

describe.each(LAYOUTS)('on %s', (layout) => {
  const blocks = (run) => run.refinements.map((refinement) => refinement.blocks);

  it("miniAMR has the block counts of Mantevo's reference, and conserves its sums", () => {
    const { oneSphere, twoSpheres } = results[layout];
    // At step 20 the first sphere just touches blocks, so that count hangs on rounding.
    expect(blocks(oneSphere).slice(0, 4)).toEqual([197, 246, 246, 204]);
    expect(blocks(twoSpheres)).toEqual([1, 512, 988, 1359, 1702]);
    expect(Math.max(oneSphere.checksumDrift, twoSpheres.checksumDrift)).toBeLessThan(1e-8);
    expect(oneSphere.refinements.some(({ merged }) => merged > 0)).toBe(true);
  });

  it('miniAMR ends with the bits of one rank, whatever the balancing and the transport', () => {
    const serial = results['1x1'];
    for (const run of ['oneSphere', 'twoSpheres', 'wide'])
      expect(results[layout][run].fingerprint).toBe(serial[run].fingerprint);
    for (const variant of results[layout].variants) expect(variant.fingerprint).toBe(serial.oneSphere.fingerprint);
    // These come from a plainer implementation, which stored and updated one variable at a time.
    expect([serial.oneSphere.fingerprint, serial.wide.fingerprint]).toEqual([695864846, 2008465868]);
    expect(serial.oneSphere.fingerprint).not.toBe(serial.twoSpheres.fingerprint);
  });

  it('miniAMR balances by moving blocks, and counts its collectives', () => {
    const { refinements, collectives } = results[layout].twoSpheres;
    const calls = Object.fromEntries(collectives.map((count) => [count.purpose, count]));
    // Four variables, at the start, in each of 20 steps, and at the end.
    expect(calls.checksums).toMatchObject({ collective: 'allreduce', calls: 88, minBytes: 8, maxBytes: 8 });
    for (const { blocksPerRank } of refinements)
      expect(Math.max(...blocksPerRank) - Math.min(...blocksPerRank)).toBeLessThan(2);
    if (layout === '1x1') return;
    expect(calls['ghost cells'].calls).toBe(80);
    expect(calls['moved blocks'].totalBytes).toBeGreaterThan(200 * 4 * 64 * 8);
    expect(results[layout].variants[1].refinements[0].blocksPerRank[0]).toBe(197);
  });

  it('matvec is exact at sizes that do not divide, and notices a stale vector', () => {
    expect(results[layout].matvec).toEqual([0, 0, 0]);
    expect(results[layout].staleMatvec).toBeGreaterThan(0);
  });
});
