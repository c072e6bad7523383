import { join, parse } from 'node:path';
import type { Command } from 'commander';
import type { NamedResult } from '../../bench/report/charts.js';
import { type SuiteStep, suiteSteps } from '../../bench/suite.js';
import { writeOutput } from '../../common/output-file.js';
import { wasInterrupted } from '../../launch/interruption.js';
import { choice, list } from '../arguments.js';
import { addLaunchFlags, type LaunchFlags } from '../launch-flags.js';
import { inputsOf, progress, SEALRING } from './course.js';
import { example } from './flags.js';

interface SuiteFlags extends LaunchFlags {
  output: string;
  only?: string[];
  quick?: boolean;
}

const namesHosts = (flags: LaunchFlags): boolean =>
  [flags.numProc, flags.hosts, flags.hostfile, flags.emulate].some((flag) => flag !== undefined);

/** The user's flags, with the step's own hosts and links where the user named none. */
function flagsOfStep(step: SuiteStep, flags: LaunchFlags): LaunchFlags {
  const links = { emulateRails: step.links?.rails, emulateRate: step.links?.rate };
  const ownLinks = flags.emulateRails !== undefined || flags.emulateRate !== undefined;
  return namesHosts(flags) ? flags : { ...flags, emulate: step.layout, ...(ownLinks ? {} : links) };
}

/**
 * A rank does not see the launch flags. They are added to the recorded command, so that it can be repeated and shows
 * any emulation.
 */
function withPlacement(json: string, flags: LaunchFlags): string {
  const { numProc, hosts, hostfile, emulate, emulateRails, emulateRate, emulateLatency, emulateLoss, emulateTcp } =
    flags;
  const placement = {
    '-np': numProc,
    '-H': hosts,
    '--hostfile': hostfile,
    '--emulate': emulate,
    '--emulate-rails': emulateRails,
    '--emulate-rate': emulateRate,
    '--emulate-latency': emulateLatency,
    '--emulate-loss': emulateLoss,
    '--emulate-tcp': emulateTcp,
  };
  const words = Object.entries(placement)
    .filter(([, value]) => value !== undefined)
    .flat();
  if (flags.emulateSharedCores) words.push('--emulate-shared-cores');
  const document: { environment?: { command: string } } = JSON.parse(json);
  if (document.environment) document.environment.command += ` ${words.join(' ')}`;
  return `${JSON.stringify(document, null, 2)}\n`;
}

async function runStep(step: SuiteStep, flags: LaunchFlags) {
  const { runJob } = await import('../job.js');
  const chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  await runJob([...SEALRING, 'bench', ...step.args, '--json'], flags, {
    explainsItself: true,
    onOutput: (stream, chunk) => chunks[stream].push(chunk),
  });
  const [stdout, stderr] = [chunks.stdout, chunks.stderr].map((parts) => Buffer.concat(parts).toString());
  return { exitCode: Number(process.exitCode ?? 0), stdout, stderr };
}

async function runSuite(flags: SuiteFlags): Promise<void> {
  const { checkResultOutput, parseResult } = await import('../../bench/results/files.js');
  const { checkReportName, checkReportOutput, writeReport } = await import('../../bench/report/write.js');
  const steps = suiteSteps(flags.quick ?? false).filter(
    (step) => flags.only?.includes(step.name) ?? !(step.scalesDown && namesHosts(flags)),
  );
  const { dir, name: stem } = parse(flags.output);
  checkReportName(flags.output);
  const resultPath = (step: SuiteStep): string => join(dir, `${stem}-results`, `${step.name}.json`);
  if (!flags.dryRun) {
    checkReportOutput(flags.output, inputsOf(flags));
    for (const step of steps) checkResultOutput(resultPath(step), inputsOf(flags));
  }
  (await import('../job.js')).buildForRanks(flags);

  const start = performance.now();
  const files: NamedResult[] = [];
  const failed: string[] = [];
  for (const [index, step] of steps.entries()) {
    progress(`[${index + 1}/${steps.length}] bench ${step.args.join(' ')}`);
    const placed = flagsOfStep(step, flags);
    const { exitCode, stdout, stderr } = await runStep(step, placed);
    if (flags.dryRun) continue;
    // The launcher's notes matter: one says that the hosts are only pretended.
    process.stderr.write(exitCode === 0 ? (stderr.match(/^sealring: .*\n/gm) ?? []).join('') : stderr);
    if (exitCode === 0) {
      const name = `${step.name}.json`;
      const json = withPlacement(stdout, placed);
      writeOutput(resultPath(step), json);
      files.push({ name, result: parseResult(json, name) });
    } else {
      failed.push(step.name);
      if (wasInterrupted(exitCode)) break;
    }
  }
  if (files.length > 0) {
    writeReport(flags.output, files);
    progress(`wrote ${flags.output} after ${Math.round((performance.now() - start) / 1000)} s`);
  }
  if (failed.length > 0) throw new Error(`these steps failed, and are not in the report: ${failed.join(', ')}`);
}

export function register(bench: Command): void {
  const names = suiteSteps(false).map((step) => step.name);
  const command = bench
    .command('suite')
    .description('run every benchmark, on emulated hosts unless others are named, and write a report')
    .option('-o, --output <file>', 'the report; the results go to NAME-results/ beside it', 'report.html')
    .option('--only <steps>', `some of ${names.join(', ')}`, list(choice(names)))
    .option('--quick', 'tiny sizes, to see that everything runs');
  example(addLaunchFlags(command), '-H node1:8,node2:8 -o report.html').action(runSuite);
}
