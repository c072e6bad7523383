/** Lets `sealring status` and the script ask this rank what holds the job back. The core does the answering. */

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sleepSync } from '../../common/sleep.js';
import { type Card, requirePrivate, statusFolder, stemOf } from '../../common/status-folder.js';
import type { Verdict } from '../api.js';
import { verdictOf } from '../core/reports.js';
import type { Runtime } from './runtime.js';

/** Gives the function that removes this rank's files. A job runs on if they cannot be made. */
export function openStatusPost({ engine, rank, topology, hostNames, settings, log, worldName }: Runtime): () => void {
  const card: Card = { name: settings.job, hosts: hostNames, hostOf: topology.hostOf };
  const jobFolder = process.env.SEALRING_JOB_FOLDER;
  engine.openCensus(card, JSON.stringify(card), jobFolder ? join(jobFolder, 'verdict') : '');
  let files: string[] = [];
  const remove = (): void => {
    try {
      for (const file of files) rmSync(file, { force: true });
    } catch {
      // `sealring status` removes what is left.
    }
  };
  try {
    const folder = statusFolder();
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    requirePrivate(folder);
    files = ['sock', 'json'].map((ending) => join(folder, `${stemOf(worldName, rank)}.${ending}`));
    writeFileSync(files[1], JSON.stringify(card));
    engine.openDesk(files[0]);
  } catch (error) {
    remove();
    if (topology.localRankOf[rank] === 0)
      log.write('warn', `sealring status will not find this job here: ${(error as Error).message}`);
  }
  return remove;
}

export function diagnose({ engine }: Runtime): Verdict {
  for (const askedAt = engine.beginSurvey(); ; sleepSync(2)) {
    const survey = engine.survey(askedAt);
    if (survey) return verdictOf(survey.verdict);
  }
}
