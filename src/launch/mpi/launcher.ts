/** The MPI launcher: mpirun starts the ranks, and each host's agent adopts them. */
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { buildPart } from '../../setup/addon-build.js';
import { variantOf } from '../../setup/variant.js';
import type { HostAgent } from '../agent/host-agent.js';
import { commandLine, jobEnvironment, showsWarnings } from '../environment.js';
import { forwardInput } from '../input.js';
import { surveyNetworks } from '../interfaces.js';
import { statusOfSignal } from '../interruption.js';
import { type JobHosts, nameJobFolder } from '../job-hosts.js';
import type { Launcher } from '../launcher.js';
import { type Environment, findProgram, plainTemporaryFolder } from '../programs.js';
import { hostNames, type LaunchSpec, type Outcome, say } from '../spec.js';
import { isThisMachine } from '../ssh.js';
import { Supervisor } from '../supervisor.js';
import type { Mpi } from './find.js';
import { mpirunCall } from './mpirun.js';

const KILL_AFTER_MS = 2000;
// Matches the boxed notices that Open MPI prints when a rank ends. The launcher's own message says the same, and names
// the right rank.
const END_OF_RANK_NOTICE =
  /^-{74}\n(?:An MPI communication peer|(?:mpirun|prterun)\S* (?:has exited|noticed|detected)|Primary job).*?^-{74}\n/gms;
// Open MPI warns when it loses a harmless race with its own child, which has set its process group already.
const LOST_RACE = /^.* plm:\w+: Warning: setpgid\(.* failed in parent .*\n/gm;
const HYDRA_ERROR = /^\[(proxy:|mpiexec@)/;
// Open MPI 5 aborts the ranks whose peer has gone, so they seem to fail first.
const PEER_HAS_GONE = /An error occurred in Socket closed/;
const UNPROTECTED = "MPI sends this job's command line and variables in clear, and its ports ask for no key; ";
const ADVICE = 'on a network that you do not trust, add --launcher direct';
const ADVICE_FOR_MPI_PROGRAMS = "only the program's own data is sealed, so let a firewall guard those ports";

function nameFolders(spec: LaunchSpec): { jobFolder: string; scratch: string } {
  const scratch = join(plainTemporaryFolder(), `sealring-mpi-${randomBytes(8).toString('hex')}`);
  return { jobFolder: nameJobFolder(spec), scratch };
}

function follow(agent: HostAgent, supervisor: Supervisor): void {
  void agent.lost.then((reason) => supervisor.hostLost(agent.name, reason));
  agent.onRankEvent((event) => {
    const { rank } = event;
    if (event.type === 'output') supervisor.output.fromRank(rank, event.stream, Buffer.from(event.bytes, 'base64'));
    else if (event.type === 'started') supervisor.started(rank);
    else if (event.type === 'failing') supervisor.failing(rank, event.status);
    else supervisor.ended(rank, event.type === 'ended' ? event.status : undefined);
  });
}

function forwardInputTo(pipe: Writable, closed: Promise<unknown>): void {
  pipe.on('error', () => {}); // A job need not read its input.
  const input = (bytes?: Buffer): Promise<unknown> =>
    new Promise((resolve) => (bytes ? pipe.write(bytes, resolve) : resolve(pipe.end())));
  forwardInput({ input, ended: closed.catch(() => {}) });
}

/** Runs mpirun to its end, and resolves to its status and to the notices that were kept from its output. */
async function runMpirun(argv: string[], env: Environment, spec: LaunchSpec, supervisor: Supervisor) {
  // If this process is killed outright, Linux signals mpirun to end the job.
  const [program, ...args] = findProgram('setpriv', env.PATH) ? ['setpriv', '--pdeathsig', 'TERM', ...argv] : argv;
  // Given the terminal itself, mpirun would go on taking what is typed after Ctrl-Z.
  const input = spec.onOutput ? 'ignore' : isatty(0) ? 'pipe' : 'inherit';
  // In a session of its own, mpirun gets Ctrl-C only once, from us. A second one would make it exit without cleaning
  // up.
  const child = spawn(program, args, {
    env,
    cwd: spec.cwd,
    detached: true,
    stdio: [input, 'pipe', 'pipe'],
  });
  let notices = '';
  child.stdout?.on('data', (chunk: Buffer) => supervisor.output.untagged('stdout', chunk));
  child.stderr?.setEncoding('latin1').on('data', (text: string) => {
    if (HYDRA_ERROR.test(text)) supervisor.blameEarlyLeaver();
    if (PEER_HAS_GONE.test(text)) supervisor.blameEarlyLeaver({ overVictims: true });
    notices += text.match(END_OF_RANK_NOTICE)?.join('') ?? '';
    supervisor.output.untagged(
      'stderr',
      Buffer.from(text.replace(END_OF_RANK_NOTICE, '').replace(LOST_RACE, '').replaceAll('\0', ''), 'latin1'),
    );
  });

  const signalGroup = (signal: NodeJS.Signals): void => {
    try {
      process.kill(-(child.pid as number), signal);
    } catch {
      // It has ended already.
    }
  };
  const closed = once(child, 'close');
  if (child.stdin) forwardInputTo(child.stdin, closed);
  let timer: NodeJS.Timeout | undefined;
  if (!(await Promise.race([closed, supervisor.givenUp]))) {
    signalGroup('SIGTERM');
    timer = setTimeout(() => {
      signalGroup('SIGKILL');
      child.stdout?.destroy();
      child.stderr?.destroy();
    }, KILL_AFTER_MS);
  }
  const [code, signal] = await closed;
  clearTimeout(timer);
  return { status: (code as number | null) ?? statusOfSignal(signal), notices: Buffer.from(notices, 'latin1') };
}

async function run(mpi: Mpi, hosts: JobHosts): Promise<Outcome> {
  const { spec, env, restarts, cluster } = hosts;
  const names = hostNames(spec.placement);
  const remote = cluster ? names.slice(1) : names.filter((name) => !isThisMachine(name));
  // mpirun's own host has an agent even if it has no rank, to remove the scratch folder whatever happens.
  const own = names.find((name) => !remote.includes(name)) ?? 'localhost';

  const preload = spec.sealsMpi ? await buildPart('preload', (line) => say(spec, line), variantOf(env)) : undefined;
  const { jobFolder, scratch } = nameFolders(spec);
  let supervisor: Supervisor | undefined;
  let status = 1;
  mkdirSync(scratch, { mode: 0o700 });
  try {
    const agents = await hosts.connectAll([own, ...remote], (name) => ({
      folder: jobFolder,
      adoptsRanks: true,
      alsoRemove: name === own ? scratch : undefined,
    }));
    spec.signal?.throwIfAborted();
    if (!cluster && remote.length > 0 && restarts === 0 && showsWarnings(env)) {
      say(spec, UNPROTECTED + (preload ? ADVICE_FOR_MPI_PROGRAMS : ADVICE));
    }
    const network = surveyNetworks(agents.map((agent) => agent.report));
    const machines = names.map((name) => (agents.find((agent) => agent.name === name) ?? agents[0]).facts.machine);
    const call = mpirunCall(mpi, { spec, env, restarts, jobFolder, scratch, network, machines, preload });
    for (const [name, text] of Object.entries(call.files)) writeFileSync(join(scratch, name), text, { mode: 0o700 });
    if (spec.verbose) say(spec, commandLine(call.variables, call.argv));

    supervisor = new Supervisor(hosts);
    for (const agent of agents) follow(agent, supervisor);
    const argv = cluster ? cluster.on(0, call.argv, spec.cwd) : call.argv;
    const end = await runMpirun(argv, { ...env, ...call.variables }, spec, supervisor);
    status = end.status;
    await hosts.close();
    if (status !== 0) supervisor.blameEarlyLeaver();
    if (spec.verbose || !supervisor.hasFailed) supervisor.output.untagged('stderr', end.notices);
    return supervisor.conclude(status);
  } catch (error) {
    supervisor?.conclude();
    await hosts.close();
    throw error;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** Starts jobs with this MPI's mpirun. */
export function mpiLauncher(mpi: Mpi): Launcher {
  return {
    describe(spec) {
      const preload = spec.sealsMpi ? '$(sealring locate mpi)' : undefined;
      const call = mpirunCall(mpi, { spec, env: jobEnvironment(spec), restarts: 0, preload, ...nameFolders(spec) });
      return commandLine({ ...spec.env, ...call.variables }, call.argv);
    },
    run: (hosts) => run(mpi, hosts),
  };
}
