import { resolve } from 'node:path';
import { type CollectiveWithChoice, init } from '../backend/index.js';
import { defaultProfilePath, type Profile } from '../backend/planner/index.js';
import { jsonKind } from '../bench/results/files.js';
import { figure, sizeText } from '../bench/results/format.js';
import { renderTables } from '../bench/results/render.js';
import type { Table } from '../bench/results/schema.js';
import { tabulate } from '../bench/results/tables.js';
import { type AutoCheck, checkAuto, tune, winnerOf } from '../bench/tune.js';
import { checkOutput, writeOutput } from '../common/output-file.js';
import { inputsOf } from './bench/course.js';
import type { LaunchFlags } from './launch-flags.js';
import { relaunch } from './relaunch.js';

export interface TuneFlags extends LaunchFlags {
  profile?: string;
  sizes: number[];
  seconds: number;
  check?: boolean;
  collectives?: CollectiveWithChoice[];
  json?: boolean;
}

const PROFILE = jsonKind('a profile', /"hostOf"/);

function profileTables({ timings, offload }: Profile): Table[] {
  const winners = Object.entries(timings).map(([collective, rows]) =>
    tabulate(collective, rows, [
      ['Size', (row) => sizeText(row.bytes)],
      ['Fastest', (row) => winnerOf(row.microseconds)[0]],
      ['µs', (row) => figure(winnerOf(row.microseconds)[1])],
    ]),
  );
  const shares = tabulate("MHA's offload", offload, [
    ['Size', (row) => sizeText(row.bytes)],
    ['Share', (row) => String(row.share)],
  ]);
  return [...winners, shares].filter(({ rows }) => rows.length > 0);
}

function checkTable({ collective, rows, geometricMean, worst }: AutoCheck): Table {
  return tabulate(`${collective}: geometric mean ${geometricMean.toFixed(2)}, worst ${worst.toFixed(2)}`, rows, [
    ['Size', (row) => sizeText(row.bytes)],
    ['auto takes', (row) => row.auto],
    ['µs', (row) => figure(row.autoUs)],
    ['Best fixed', (row) => row.best],
    ['µs', (row) => figure(row.bestUs)],
    ['Ratio', (row) => row.ratio.toFixed(2)],
  ]);
}

function print(flags: TuneFlags, json: object, title: string, tables: Table[]): void {
  if (flags.json) console.log(JSON.stringify(json, null, 2));
  else process.stdout.write(renderTables(title, tables));
}

export async function runTune(flags: TuneFlags): Promise<void> {
  if (flags.collectives && !flags.check) throw new TypeError('--collectives needs --check: a profile covers them all');
  const named = flags.profile ?? (process.env.SEALRING_PROFILE || undefined);
  const path = resolve(named ?? defaultProfilePath());
  const checkPath = (): void =>
    checkOutput(path, { inputs: { ...inputsOf(flags), 'the profile': undefined }, kind: PROFILE, concurrent: true });
  // Rank 0 writes the profile. If that rank will run on this machine, the path is checked before the job starts.
  const onThisMachine = (flags.numProc ?? flags.emulate) !== undefined && !(flags.hosts ?? flags.hostfile);
  if (onThisMachine && !flags.check && !flags.dryRun) checkPath();
  if (await relaunch(flags)) return;
  // The file that is about to be written need not exist yet.
  delete process.env.SEALRING_PROFILE;
  const world = await init(flags.check ? { profile: named } : {});
  if (world.size < 2) throw new RangeError('one rank has nothing to tune; add launch flags, such as -np 4 --emulate 2');
  const onProgress = world.rank === 0 ? (task: string): void => console.error(`timing ${task}`) : undefined;
  const options = { sizes: flags.sizes, seconds: flags.seconds, onProgress };

  if (flags.check) {
    const checks = await checkAuto(world, options, flags.collectives);
    if (world.rank === 0) print(flags, { checks }, 'auto over the best fixed algorithm', checks.map(checkTable));
    return world.close();
  }
  if (world.rank === 0) checkPath();
  const profile = await tune(world, options);
  if (profile) {
    writeOutput(path, `${JSON.stringify(profile, null, 2)}\n`);
    print(flags, { path, profile }, `Wrote ${path}`, profileTables(profile));
  }
  await world.close();
}
