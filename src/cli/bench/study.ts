/** The course of a study: say how long it takes, save what it finds as it goes, and publish the result. */

import { rmSync } from 'node:fs';
import type { Command } from 'commander';
import type { Measurement } from '../../bench/results/schema.js';
import type { Outcome, Study } from '../../bench/studies/study.js';
import { writeOutput } from '../../common/output-file.js';
import { choice } from '../arguments.js';
import { checkOutput, progress, publish } from './course.js';
import { addOutputFlags, example, type OutputFlags } from './flags.js';

type StudyFlags = OutputFlags & { estimate?: boolean; launcher?: 'direct' | 'mpi' };

const durationText = (seconds: number): string =>
  seconds < 100 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`;

async function run(name: string, plan: Study, flags: StudyFlags): Promise<void> {
  if (flags.estimate) return console.log(String(Math.ceil(plan.seconds)));
  // Progress is saved to a separate file, so that a study which is stopped does not replace an earlier, complete
  // result.
  const unfinished = flags.output?.replace(/\.\w+$/, '.unfinished.json');
  await checkOutput(flags);
  await checkOutput({ output: unfinished });
  (await import('../job.js')).buildForRanks();
  const { describeEnvironment } = await import('../../bench/results/environment.js');
  const { RENDERERS } = await import('../../bench/results/render.js');
  const { JobRunner } = await import('../../bench/studies/job-runner.js');
  const { conduct } = await import('../../bench/studies/study.js');

  const measurementOf = (outcome: Outcome): Measurement => ({ kind: 'study', study: name, ...outcome });
  let saved = false;
  const save = (outcome: Outcome): void => {
    if (!unfinished) return;
    const notes = [...outcome.notes, 'The study was stopped before its end.'];
    const result = { ...measurementOf({ ...outcome, notes }), environment: describeEnvironment() };
    writeOutput(unfinished, RENDERERS.json(result));
    saved = true;
  };
  progress(`This takes about ${durationText(plan.seconds)} on an idle machine.`);
  // The limit is there to end a job that hangs, so it is far beyond what any should need.
  const settings = { jobLimitSeconds: Math.max(300, 5 * plan.seconds), launcher: flags.launcher };
  const outcome = await JobRunner.use(progress, (runner) => conduct(plan, runner, save), settings).catch((error) => {
    if (saved) progress(`What was measured so far is in ${unfinished}.`);
    throw error;
  });
  await publish(measurementOf(outcome), flags);
  if (unfinished) rmSync(unfinished, { force: true });
  if (!outcome.passed) throw new Error("a peer's job failed, and the result lacks its times");
}

/** Makes `command` a study, which starts its own jobs on emulated hosts. It fails only if a job or a sum does. */
export function study<Options>(
  command: Command,
  exampleLine: string,
  plan: (options: Options) => Promise<Study>,
  { hasOneLauncher = false } = {},
): void {
  if (!hasOneLauncher && !command.options.some((option) => option.long === '--launchers')) {
    command.option('--launcher <name>', "Sealring's launcher: direct or mpi", choice(['direct', 'mpi']), 'direct');
  }
  command.option('--estimate', 'print how many seconds this would take, roughly, and start nothing');
  example(addOutputFlags(command), exampleLine).action(async () => {
    const flags = command.opts() as Options & StudyFlags;
    await run(command.name(), await plan(flags), flags);
  });
}
