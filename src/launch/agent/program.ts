/**
 * The host agent. It starts a host's ranks, or adopts those that mpirun starts, and passes their output and their ends
 * to the launcher. When its standard input closes it kills them. The launcher sends this file to each host, so it may
 * import only Node's own modules.
 */
import { execFileSync, type StdioOptions, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import * as fs from 'node:fs';
import { createServer, Socket } from 'node:net';
import { constants, hostname, networkInterfaces } from 'node:os';
import { createInterface } from 'node:readline';
import type { Writable } from 'node:stream';
import type { HostFacts, RankCommand, Reply, Request } from './protocol.js';

interface Rank {
  /** The rank leads a process group of this number. */
  pid: number;
  input?: Writable;
}

const PIPES = ['stdout', 'stderr', 'records'] as const;
const RECORD = /sealring \d+ (stopped|failing|ended)(?: (\d+))?\n/g;
const ELASTIC_RECORD = /sealring \d+ elastic (\{.*\})\n/g;
const { O_NONBLOCK, O_RDONLY, O_RDWR } = fs.constants;
const [folder, outputFolder] = process.argv.slice(2);
const ranks = new Map<number, Rank>();
/** Process groups that may still have members. */
const groups = new Set<number>();
/** Each open pipe, with a function that passes on at once whatever it holds. */
const pipes = new Map<Socket, () => void>();
let joinCheck: NodeJS.Timeout | undefined = setInterval(lookForJoin, 250);
let lastVerdicts = '';

function send(reply: Reply): void {
  if (!process.stdout.write(`${JSON.stringify(reply)}\n`)) for (const pipe of pipes.keys()) pipe.pause();
}

function readPipe(path: string, onData: (chunk: Buffer) => void, onClose?: () => void): () => void {
  const fd = fs.openSync(path, O_RDONLY | O_NONBLOCK);
  const pipe = new Socket({ fd, writable: false }).on('data', onData);
  const drain = (): void => {
    while (pipe.readableLength > 0) pipe.read();
    if (pipe.destroyed) return;
    const buffer = Buffer.allocUnsafe(1 << 20);
    try {
      const length = fs.readSync(fd, buffer);
      if (length > 0) onData(buffer.subarray(0, length));
    } catch {
      // The pipe is empty.
    }
  };
  pipes.set(pipe, drain);
  pipe.on('close', () => {
    pipes.delete(pipe);
    onClose?.();
  });
  return drain;
}

/** Reads the named pipes that begin with `stem`, and returns a function that passes on at once what they hold. */
function watch(rank: number, stem: string): () => void {
  if (outputFolder) execFileSync('mkdir', ['-p', `${outputFolder}/rank.${rank}`]);
  const drains = (['stdout', 'stderr'] as const).map((stream) => {
    const file = outputFolder ? fs.openSync(`${outputFolder}/rank.${rank}/${stream}`, 'a') : undefined;
    const pass = (chunk: Buffer): void => send({ type: 'output', rank, stream, bytes: chunk.toString('base64') });
    let copying = file !== undefined;
    const onData = (chunk: Buffer): void => {
      pass(chunk);
      try {
        if (copying) fs.writeFileSync(file as number, chunk);
      } catch (error) {
        // A full disk stops the copy, but must not end the job.
        copying = false;
        const warning = `sealring: warning: the copy of ${stream} stops here: ${(error as Error).message}\n`;
        send({ type: 'output', rank, stream: 'stderr', bytes: btoa(warning) });
      }
    };
    return readPipe(`${stem}.${stream}`, onData, () => file !== undefined && fs.closeSync(file));
  });
  let unfinished = '';
  const drainRecords = readPipe(`${stem}.records`, (chunk) => {
    const records = unfinished + chunk.toString('latin1');
    unfinished = records.slice(records.lastIndexOf('\n') + 1);
    for (const [, text] of records.matchAll(ELASTIC_RECORD)) send({ type: 'elastic', rank, text });
    for (const [, type, status] of records.matchAll(RECORD)) {
      lookForVerdict();
      if (type !== 'failing') for (const drain of drains) drain();
      // Under mpirun, a rank that has ended leaves a wrapper script that lingers. A signal must not wake that script.
      if (type !== 'failing') ranks.delete(rank);
      if (type === 'ended' && status === '0') forget(Number(stem.slice(folder.length + 1)));
      send({ type, rank, status: Number(status) } as Reply);
    }
  });
  return () => {
    for (const drain of [drainRecords, ...drains]) drain();
  };
}

function remember(rank: number, process: Rank): void {
  ranks.set(rank, process);
  groups.add(process.pid);
  fs.writeFileSync(`${folder}/${process.pid}.rank`, '');
  send({ type: 'started', rank });
}

function forget(pid: number): void {
  groups.delete(pid);
  fs.rmSync(`${folder}/${pid}.rank`, { force: true });
}

function signalGroup(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-pid, signal);
  } catch {
    // It has ended already.
  }
}

function start({ rank, command, cwd, variables, takesInput }: RankCommand): void {
  // Node's own pipes are sockets, on which a rank could not open /dev/stdout or /dev/stdin.
  const stem = `${folder}/rank${rank}`;
  const paths = PIPES.map((name) => `${stem}.${name}`);
  execFileSync('mkfifo', paths);
  const drain = watch(rank, stem);
  const outputs = paths.map((path) => fs.openSync(path, 'w'));
  const stdio: StdioOptions = [takesInput ? 'pipe' : 'ignore', ...outputs];
  const env = {
    ...process.env,
    ...variables,
    SEALRING_JOB_FOLDER: folder,
    SEALRING_RECORDS: `3:${rank}:${process.pid}`,
  };
  // The shell reports a missing folder or program in its usual words. Otherwise it is replaced by the rank.
  const script = `cd -- "$1" && shift && exec "$@" ${takesInput ? '< <(exec cat 2>/dev/null 3>&-)' : ''}`;
  const child = spawn('bash', ['--norc', '-c', script, 'sealring', cwd, ...command], { env, stdio, detached: true });
  for (const fd of outputs) fs.closeSync(fd);
  for (const path of paths) fs.rmSync(path);
  const pid = child.pid as number;
  const input = child.stdin?.on('error', () => {}); // A rank need not read its input.
  remember(rank, { pid, input });
  child.on('exit', (code, signal) => {
    lookForVerdict();
    drain();
    input?.destroy();
    ranks.delete(rank);
    send({ type: 'ended', rank, status: code ?? 128 + constants.signals[signal as NodeJS.Signals] });
    // What the rank left running gets a moment to finish its output.
    setTimeout(() => {
      signalGroup(pid, 'SIGKILL');
      forget(pid);
    }, 1000);
  });
}

/** The port lies below the range that Linux gives to outgoing connections, so none of those can take it meanwhile. */
function findPort(attempts = 100): void {
  const port = randomInt(20_000, 32_000);
  const server = createServer((socket) => socket.destroy());
  server.on('error', (error) => {
    if (attempts === 0) throw error;
    findPort(attempts - 1);
  });
  server.listen(port, () => server.close(() => send({ type: 'port', port })));
}

function serve(request: Request): void {
  if (request.type === 'start') start(request);
  else if (request.type === 'find-port') findPort();
  else if (request.type === 'signal') {
    for (const [rank, { pid }] of ranks) if (rank === (request.rank ?? rank)) signalGroup(pid, request.signal);
  } else if (request.bytes === undefined) ranks.get(request.rank)?.input?.end();
  else ranks.get(request.rank)?.input?.write(request.bytes, 'base64', () => send({ type: 'input-taken' }));
}

function describeHost(): HostFacts {
  const addresses = Object.entries(networkInterfaces()).flatMap(([device, list = []]) =>
    list.filter(({ internal, scopeid }) => !internal && !scopeid).map(({ address }) => ({ device, address })),
  );
  const boot = '/proc/sys/kernel/random/boot_id';
  const kernel = fs.existsSync(boot) ? fs.readFileSync(boot, 'utf8').trim() : '';
  return { machine: `${hostname()} ${kernel} ${fs.statSync('/proc/self/ns/net').ino}`, addresses };
}

/** The backend leaves this file when its rank joins the job. */
function lookForJoin(): void {
  if (!joinCheck || !fs.existsSync(`${folder}/joined`)) return;
  clearInterval(joinCheck);
  joinCheck = undefined;
  send({ type: 'joined' });
}

/** The core adds a line to this file when a call times out. */
function lookForVerdict(): void {
  const verdicts = fs.existsSync(`${folder}/verdict`) ? fs.readFileSync(`${folder}/verdict`, 'utf8') : '';
  if (verdicts.length > lastVerdicts.length && verdicts.endsWith('\n')) {
    send({ type: 'timed-out', verdict: verdicts.slice(lastVerdicts.length).split('\n')[0] });
    lastVerdicts = verdicts;
  }
}

function killRanks(): void {
  for (const pid of groups) signalGroup(pid, 'SIGKILL');
}

if (fs.existsSync(`${folder}/mpi-rank.sh`)) {
  // mpi-rank.sh announces each rank here. A second agent on this machine finds the pipe made, and shares it.
  execFileSync('sh', ['-c', 'mkfifo "$0" 2>/dev/null || test -p "$0"', `${folder}/arrivals`]);
  const arrivals = new Socket({ fd: fs.openSync(`${folder}/arrivals`, O_RDWR), writable: false });
  createInterface({ input: arrivals }).on('line', (line) => {
    const [rank, pid] = line.split(' ').map(Number);
    remember(rank, { pid });
    watch(rank, `${folder}/${pid}`);
  });
}
process.on('exit', killRanks).on('uncaughtException', (error) => {
  console.error(error.message);
  process.exit(1);
});
process.stdout.on('drain', () => {
  for (const pipe of pipes.keys()) pipe.resume();
});
createInterface({ input: process.stdin })
  .on('line', (line) => serve(JSON.parse(line)))
  .on('close', () => {
    for (const drain of pipes.values()) drain();
    lookForJoin();
    killRanks();
    process.stdout.write('', () => process.exit());
  });
setInterval(lookForVerdict, 500);
// A connection that has silently died is noticed only by writing to it.
setInterval(() => send({ type: 'alive' }), 15_000);
process.stdout.write(`\nfacts ${JSON.stringify(describeHost())}\nready\n`);
