import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, it } from 'vitest';
import { applyConfigFile } from '../../src/cli/horovodrun-config.js';
import { addHorovodrunFlags, asLaunchFlags, flagsWithoutEffect } from '../../src/cli/horovodrun-flags.js';
import { addLaunchFlags, backendSettings } from '../../src/cli/launch-flags.js';
import { runCli } from '../support/command.js';
import { scratchFolder } from './fixtures.js';

const file = join(scratchFolder(), 'config.yaml');

function parse(line: string, config?: string | Buffer) {
  const command = addHorovodrunFlags(addLaunchFlags(new Command().exitOverride()));
  command.parse(line.split(/\s+/).filter(Boolean), { from: 'user' });
  if (config !== undefined) writeFileSync(file, config);
  const ignored = config === undefined ? [] : applyConfigFile(command, file);
  const flags = asLaunchFlags(command.opts());
  return { flags, settings: backendSettings(flags), notes: [...ignored, ...flagsWithoutEffect(command)] };
}

it('accepts the flags that have no meaning here, and gives each a reason', () => {
  const line = `--cache-capacity 9 --hierarchical-allreduce --no-hierarchical-allreduce --hierarchical-allgather
    --no-hierarchical-allgather --autotune --autotune-log-file f --autotune-warmup-samples 1 --autotune-steps-per-sample 1
    --autotune-bayes-opt-max-samples 1 --autotune-gaussian-process-noise 0.5 --timeline-mark-cycles --mpi-threads-disable
    --no-mpi-threads-disable --num-nccl-streams 2 --thread-affinity 0 --log-with-timestamp --no-log-hide-timestamp --jsrun
    --torus-allreduce --no-torus-allreduce`;
  const { notes, settings } = parse(line);
  const named = notes.flatMap((note) => /^(.*) do(?:es)? nothing here: \S/.exec(note)?.[1].split(', '));
  expect(named.sort()).toEqual(line.match(/--\S+/g)?.sort());
  expect(settings).toEqual({});
});

it('says nothing of flags that ask for what happens anyway', () => {
  const line = '--disable-cache --no-autotune --no-timeline-mark-cycles --stall-check --log-without-timestamp';
  const { notes, settings } = parse(`${line} --log-hide-timestamp`);
  expect([notes, settings]).toEqual([[], {}]);
});

it.each([
  ['--log-level WARNING --tcp', { SEALRING_LOG_LEVEL: 'warn', SEALRING_RAILS: 'tcp' }],
  ['--log-level TRACE --no-stall-check', { SEALRING_LOG_LEVEL: 'debug', HOROVOD_STALL_CHECK_DISABLE: '1' }],
  [
    '--log-level FATAL --stall-check-warning-time-seconds 5',
    { SEALRING_LOG_LEVEL: 'error', SEALRING_STALL_WARNING: '5' },
  ],
  ['--stall-check-shutdown-time-seconds 90', { SEALRING_TIMEOUT: '90' }],
  ['--stall-check-shutdown-time-seconds 0 --fusion-threshold-mb 0', { SEALRING_FUSION_THRESHOLD: '0' }],
  ['--gloo-timeout-seconds 40', { SEALRING_TIMEOUT: '40' }],
])('turns %s into settings', (line, settings) => expect(parse(line).settings).toEqual(settings));

it('joins interfaces, and arguments for mpirun', () => {
  const interfaces = '--network-interface a --network-interface b,c --network-interfaces c,d';
  const { flags } = parse(`${interfaces} --mpi-args=-v --binding-args=--bind-to=core`);
  expect([flags.networkInterfaces?.sort(), flags.mpiArgs]).toEqual([['a', 'b', 'c', 'd'], '-v --bind-to=core']);
});

const CONFIG = `controller: Gloo
params: { fusion_threshold_mb: 2, cycle_time_ms: 7.5, hierarchical_allreduce: yes }
autotune: { enabled: false }
timeline:
stall_check: { enabled: false }
library_options: { gloo_timeout_seconds: 45, future: 1 }
logging: { level: INFO, hide_timestamp: true }
`;

it.each([
  ['UTF-8', CONFIG],
  ['UTF-16 with CRLF', Buffer.from(`\ufeff${CONFIG.replaceAll('\n', '\r\n')}`, 'utf16le')],
])('reads a config file in %s, under the command line', (_, config) => {
  const { flags, settings, notes } = parse('--cycle-time-ms 1', config);
  expect(flags.launcher).toBe('direct');
  expect(settings).toEqual({
    SEALRING_FUSION_THRESHOLD: '2097152',
    SEALRING_CYCLE_TIME: '1',
    SEALRING_TIMEOUT: '45',
    SEALRING_LOG_LEVEL: 'info',
    HOROVOD_STALL_CHECK_DISABLE: '1',
  });
  expect(notes).toEqual([
    expect.stringMatching(/library_options.future does/),
    expect.stringMatching(/^--hierarchical-allreduce/),
  ]);
  expect(parse('--mpi --stall-check', config)).toSatisfy(
    ({ flags }) => !flags.launcher && !flags.env.HOROVOD_STALL_CHECK_DISABLE,
  );
});

it.each([
  ['params: { cycle_time_ms: soon }', /params.cycle_time_ms is "soon". Expected a number/],
  ['autotune: { enabled: 3 }', /autotune.enabled is 3. Expected true or false/],
  ['controller: nccl', /controller is "nccl"/],
  ['params: [', /is not valid YAML: .* line 1/],
  ['- a list', /must hold sections/],
])('names the fault in %j', (config, message) => expect(() => parse('', config)).toThrow(message));

it('runs a horovodrun command line unchanged', async () => {
  writeFileSync(file, CONFIG.replace(', future: 1', ''));
  const line = `-np 2 -H localhost:2 --config-file ${file} --autotune -prefix-timestamp --start-timeout=100`;
  const script = 'echo $SEALRING_SIZE $SEALRING_CYCLE_TIME';
  const { exitCode, stdout, stderr } = await runCli(['run', ...line.split(' '), 'sh', '-c', script]);
  expect(exitCode, stderr).toBe(0);
  expect(stdout).toMatch(/^(\d{4}-\d\d-\d\dT[\d:.]+Z \[[01]\] 2 7.5\n){2}$/);
  expect(stderr).toMatch(/^sealring: --autotune does nothing here: .*\nsealring: --hierarchical-allreduce does .*\n$/);
});
