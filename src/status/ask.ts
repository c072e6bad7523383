/** Finds this user's jobs on this host, and asks one rank of each. native/diagnosis/desk.h has the exchange. */

import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import type { Survey } from '../backend/core/reports.js';
import { decode } from '../backend/core/values.js';
import { type Card, machineMark, requirePrivate, statusFolder, stemOf } from '../common/status-folder.js';
import { type JobStatus, jobOf, silentJob } from './jobs.js';

const GREETING_MS = 1500;
const ANSWER_MS = 5000;
/** A socket refuses for a moment after it is made. */
const LEAST_STALE_MS = 5000;
/** The greeting, and then a value's kind. */
const LENGTH_AT = 2;

interface Post {
  rank: number;
  /** Without an ending. */
  path: string;
}

function postsByWorld(folder: string): Map<string, Post[]> {
  const worlds = new Map<string, Post[]>();
  const pattern = new RegExp(`^${machineMark()}-(\\w+)-(\\d+)\\.sock$`);
  for (const file of readdirSync(folder)) {
    const [, world, rank] = pattern.exec(file) ?? [];
    if (!world) continue;
    const post = { rank: Number(rank), path: join(folder, stemOf(world, Number(rank))) };
    worlds.set(world, [...(worlds.get(world) ?? []), post]);
  }
  return worlds;
}

function readCard([{ path }]: Post[]): Card | undefined {
  try {
    return JSON.parse(readFileSync(`${path}.json`, 'utf8'));
  } catch {
    // The job has just ended, or a cleaner of old files has been here.
    return undefined;
  }
}

/** A rank that was killed has left its files behind. */
function removeStale({ path }: Post): void {
  const madeAt = statSync(`${path}.sock`, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (Date.now() - madeAt < LEAST_STALE_MS) return;
  for (const ending of ['sock', 'json']) rmSync(`${path}.${ending}`, { force: true });
}

function surveyIn(bytes: Buffer): Survey | undefined {
  const isWhole = bytes.length >= LENGTH_AT + 4 && bytes.length === LENGTH_AT + 4 + bytes.readUInt32LE(LENGTH_AT);
  return isWhole ? (decode(bytes.subarray(1)) as Survey) : undefined;
}

/** Calls on all the ranks, and asks the first that is awake. Without an answer, it gives the ranks that are silent. */
function askWorld(posts: readonly Post[]): Promise<Survey | number[]> {
  return new Promise((resolve) => {
    const open = new Map<Socket, number>();
    const overloaded: number[] = [];
    const awake: Socket[] = [];
    const finish = (survey?: Survey): void => {
      clearTimeout(timer);
      resolve(survey ?? [...open.values(), ...overloaded]);
      for (const socket of open.keys()) socket.removeAllListeners('close').destroy();
    };
    // What has come while this process had no core is read first.
    let timer = setTimeout(() => setImmediate(() => awake.length === 0 && finish()), GREETING_MS);
    const askNext = (): void => {
      clearTimeout(timer);
      timer = setTimeout(finish, ANSWER_MS);
      awake[0]?.write('?');
    };
    for (const post of posts) {
      const chunks: Buffer[] = [];
      const socket = connect(`${post.path}.sock`);
      open.set(socket, post.rank);
      socket.on('data', (chunk: Buffer) => {
        if (chunks.push(chunk) === 1 && awake.push(socket) === 1) askNext();
      });
      socket.on('error', ({ code }: NodeJS.ErrnoException) => {
        if (code === 'ECONNREFUSED') removeStale(post);
        if (code === 'EAGAIN') overloaded.push(post.rank);
      });
      socket.on('close', () => {
        open.delete(socket);
        const survey = surveyIn(Buffer.concat(chunks));
        if (survey || open.size === 0) return finish(survey);
        const place = awake.indexOf(socket);
        if (place >= 0) awake.splice(place, 1);
        if (place === 0) askNext();
      });
    }
  });
}

/** With a `name`, other jobs are not disturbed. */
export async function askJobs(name?: string): Promise<JobStatus[]> {
  const folder = statusFolder();
  if (!existsSync(folder)) return [];
  requirePrivate(folder);
  const jobs = Array.from(postsByWorld(folder), async ([world, posts]): Promise<JobStatus[]> => {
    const card = readCard(posts);
    if (card && name !== undefined && card.name !== name) return [];
    const outcome = await askWorld(posts);
    if (!Array.isArray(outcome)) return [jobOf(world, outcome)];
    return card && outcome.length > 0 ? [silentJob(world, card, outcome)] : [];
  });
  return (await Promise.all(jobs))
    .flat()
    .filter((job) => name === undefined || job.name === name)
    .sort((a, b) => a.name.localeCompare(b.name) || a.world.localeCompare(b.world));
}
