import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../support/command.js';

/** A status folder of its own, so that a test sees no other's jobs, and the file that steers faulty-job.js. */
export function stage() {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-status-test-'));
  const faultFile = join(folder, 'fault');
  const setFault = (fault: string): void => writeFileSync(faultFile, fault);
  setFault('');
  return {
    folder,
    env: { SEALRING_STATUS_DIR: join(folder, 'posts') },
    job: (algorithm = 'ring') => [process.execPath, join(ROOT, 'test/ranks/faulty-job.js'), faultFile, algorithm],
    setFault,
    remove: () => rmSync(folder, { recursive: true }),
  };
}
