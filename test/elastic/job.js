// Runs the ranks of an elastic job on emulated hosts, and does to them what networks and owners of hosts do.
// It is plain JavaScript, since the soak and the benchmark use it too.
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { startCluster } from '../../dist/launch/index.js';

export const PORT = 7300;
export const RANK_PROGRAM = [process.execPath, '--expose-gc', fileURLToPath(new URL('rank.js', import.meta.url))];
const PATIENCE_MS = 100_000;

export class Job {
  /** The lines of JSON that ranks have printed, each with the time at which it came. */
  events = [];
  stderr = '';
  folder = mkdtempSync(join(tmpdir(), 'sealring-elastic-'));
  #waiters = new Set();

  constructor(cluster, env) {
    this.cluster = cluster;
    const keyFile = join(this.folder, 'key');
    writeFileSync(keyFile, randomBytes(32).toString('hex'), { mode: 0o600 });
    this.env = { ...process.env, ...cluster.env, SEALRING_KEY_FILE: keyFile, ELASTIC_FOLDER: this.folder, ...env };
  }

  /** Starts a command on a host. `ended` resolves to its exit status and its own standard error. */
  spawn(host, command, env = {}) {
    const [program, ...args] = this.cluster.on(host, command);
    const child = spawn(program, args, { env: { ...this.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
    const started = { host, pid: undefined };
    let stderr = '';
    createInterface(child.stdout).on('line', (line) => {
      const json = /\{"event".*/.exec(line)?.[0];
      if (!json) return;
      const event = { ...JSON.parse(json), at: performance.now() };
      started.pid ??= event.pid;
      this.events.push(event);
      this.#wake();
    });
    child.stderr.setEncoding('utf8').on('data', (text) => {
      stderr += text;
      this.stderr += text;
      this.#wake();
    });
    started.ended = new Promise((resolve) => child.on('close', (status) => resolve({ status, stderr })));
    started.ended.then(({ status }) => {
      if (status !== 0) this.stderr += `process ${started.pid} ended with status ${status}\n`;
    });
    return started;
  }

  /** Starts ranks 0, 1, ... on these hosts with no launcher. */
  start(hosts, env = {}, command = RANK_PROGRAM) {
    const shared = { SEALRING_RENDEZVOUS: `n${hosts[0]}:${PORT}`, SEALRING_SIZE: hosts.length, SEALRING_MIN_SIZE: 1 };
    return hosts.map((host, rank) => this.spawn(host, command, { ...shared, SEALRING_RANK: rank, ...env }));
  }

  /** Starts a latecomer on `host`, which knows only the host `through`. */
  join(host, through, env = {}, command = RANK_PROGRAM) {
    return this.spawn(host, command, { SEALRING_RENDEZVOUS: `n${through}:${PORT}`, ...env });
  }

  /** Resolves to the first truthy value of `check`, which is asked after each line of output. */
  async until(check, what = check) {
    let timer;
    const late = new Promise((_, reject) => {
      const last = () =>
        this.events
          .slice(-12)
          .map((event) => JSON.stringify(event))
          .join('\n');
      timer = setTimeout(() => reject(new Error(`still waiting for ${what}\n${last()}\n${this.stderr}`)), PATIENCE_MS);
    });
    try {
      while (!check()) await Promise.race([late, new Promise((resolve) => this.#waiters.add(resolve))]);
      return check();
    } finally {
      clearTimeout(timer);
    }
  }

  logs(pattern) {
    return this.until(() => pattern.exec(this.stderr), pattern);
  }

  last(name, { pid }) {
    return this.events.findLast((each) => each.event === name && each.pid === pid);
  }

  /** Resolves to their `stepping` events once exactly these ranks have made a commit in a new world. */
  async together(ranks) {
    const events = await this.until(() => {
      const latest = ranks.map((rank) => this.last('stepping', rank));
      const isTogether = latest.every((each) => each?.size === ranks.length && each.changes === latest[0].changes);
      return isTogether && latest[0].changes > this.#changes && latest;
    }, `${ranks.length} ranks to step together`);
    this.#changes = events[0].changes;
    return events;
  }

  #changes = -1;

  /** Resolves once rank.js has taken the order. */
  async order(rank, text) {
    const before = this.last('ordered', rank);
    writeFileSync(join(this.folder, 'order'), text);
    renameSync(join(this.folder, 'order'), join(this.folder, String(rank.pid)));
    await this.until(() => this.last('ordered', rank) !== before, `the order ${text} to be taken`);
  }

  finish() {
    writeFileSync(join(this.folder, 'finish'), '');
  }

  /** Runs a line of bash on a host, and resolves to what it prints. */
  async run(host, line) {
    const [program, ...args] = this.cluster.on(host, ['bash', '--norc', '-c', line]);
    return (await promisify(execFile)(program, args, { env: this.env })).stdout;
  }

  signal({ pid }, name) {
    return this.run(0, `kill -s ${name} ${pid}`);
  }

  #wake() {
    for (const waiter of this.#waiters) waiter();
    this.#waiters.clear();
  }
}

/** Every process of the job ends with `body`. */
export async function withJob(hosts, env, body, links = {}) {
  const job = new Job(await startCluster(hosts, links), env);
  try {
    return await body(job);
  } catch (error) {
    console.error(job.stderr);
    throw error;
  } finally {
    await job.cluster.stop();
    rmSync(job.folder, { recursive: true, force: true });
  }
}
