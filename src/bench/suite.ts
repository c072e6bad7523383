/** What `sealring bench suite` runs. */

import type { Emulation } from '../launch/index.js';

export interface SuiteStep {
  /** Also the name of its result file. */
  name: string;
  /** The arguments after `sealring bench`. */
  args: string[];
  /** Its hosts and links, unless the user names others. */
  layout: string;
  links?: Emulation;
  /** It repeats another step on fewer ranks, so it is left out on hosts that the user names. */
  scalesDown?: boolean;
}

const words = (...lines: string[]): string[] => lines.join(' ').split(' ');

/** The two moving spheres of miniAMR's documentation, for 20 time steps. */
export const TWO_SPHERES = words(
  '--num_refine 4 --stages_per_ts 4 --num_tsteps 20 --num_objects 2',
  '--object 2 0 -1.10 -1.10 -1.10 0.030 0.030 0.030 1.5 1.5 1.5 0 0 0',
  '--object 2 0 0.5 0.5 1.76 0 0 -0.025 0.75 0.75 0.75 0 0 0',
);

/** `quick` shrinks every step, to see that the suite works rather than to measure. */
export function suiteSteps(quick: boolean): SuiteStep[] {
  const sweep = (name: string, layout: string, line: string, sizes: string): SuiteStep => ({
    name,
    layout,
    args: words(line, quick ? '--sizes 64,64k --iterations 4' : `--sizes ${sizes}`),
  });
  const matvec = (scaling: string, layout: string): SuiteStep => ({
    name: layout === '2x1' ? `matvec-${scaling}` : `matvec-${scaling}-alone`,
    layout,
    scalesDown: layout !== '2x1',
    args: words(`matvec --baseline --threads 1 --scaling ${scaling} --rows ${quick ? 16 : 1024}`),
  });
  const train = (name: string, cipher: string): SuiteStep => ({
    name,
    layout: '2x1',
    args: words(
      `train --cipher ${cipher} --no-scaling --num-warmup-batches 2 --num-iters 3`,
      quick
        ? '--model resnet8 --batch-size 2 --num-batches-per-iter 1'
        : '--model resnet50 --batch-size 16 --num-batches-per-iter 1',
    ),
  });
  const cells = quick ? 2 : 8;
  return [
    sweep('allreduce', '2x1', 'allreduce --baseline --ciphers aes-256-gcm,aes-128-gcm,none', '4:64M:4'),
    // On fewer hosts or ranks, several algorithms are the same plan.
    sweep(
      'allreduce-algorithms',
      '3x2',
      'allreduce --baseline --algorithm rd,rs,sl-a,sl-rd,ml-rd,ml-rs,ml-ring',
      '4:4M:4',
    ),
    sweep('allgather', '3x2', 'allgather --baseline --algorithm naive,o-ring,o-rd2,c-ring,c-rd,hs1,hs2,mha', '4:4M:4'),
    ...['broadcast', 'reduce-scatter', 'alltoall', 'pingpong'].map((name) =>
      sweep(name, '2x1', `${name} --baseline`, '16:16M:4'),
    ),
    {
      ...sweep('rails', '2x1', 'allreduce --baseline --rail-counts all', '256k:64M:4'),
      links: { rails: 4, rate: '2gbit' },
    },
    { name: 'cipher', layout: '1x1', args: words('cipher --seconds', quick ? '0.002' : '0.1') },
    ...['strong', 'weak'].flatMap((scaling) => [matvec(scaling, '1x1'), matvec(scaling, '2x1')]),
    {
      name: 'miniamr',
      layout: '2x1',
      args: words(
        'miniamr --baseline --ciphers aes-256-gcm,none',
        `--nx ${cells} --ny ${cells} --nz ${cells} --num_vars ${cells}`,
        ...TWO_SPHERES,
      ),
    },
    train('train', 'aes-256-gcm'),
    train('train-no-cipher', 'none'),
  ];
}
