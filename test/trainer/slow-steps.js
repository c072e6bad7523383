// Preloaded into ranks, so that a tiny run lasts until the test has made all its faults and calls `job.finish()`.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';

if (isMainThread && process.argv.includes('train')) {
  const { Replica } = await import('../../dist/trainer/index.js');
  const { step } = Replica.prototype;
  Replica.prototype.step = async function (batch, labels, number, weight) {
    // The slower the machine, the more steps pass, and the longer each of them waits.
    if (!existsSync(join(process.env.ELASTIC_FOLDER, 'finish'))) await sleep(5 * number);
    return step.call(this, batch, labels, number, weight);
  };
}
