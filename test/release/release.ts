import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { ROOT } from '../support/command.js';

/** Written by scripts/record-release.js with release 0.1.0. Never edit it to make a test pass. */
export const RELEASE = join(ROOT, 'test/fixtures/release-0.1.0');

export interface Flag {
  flag: string;
  takes: string;
  values: string[];
}

export const surface: {
  exports: string[];
  flags: (Flag & { commands: string[] })[];
  fields: { command: string; fields: string[] }[];
  resumed: { command: string; testLoss: number }[];
} = JSON.parse(readFileSync(join(RELEASE, 'surface.json'), 'utf8'));

/** Call at the top of a test file. Returns a copy of the release's files, which is removed at the end. */
export function copyOfRelease(): string {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-release-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  cpSync(RELEASE, folder, { recursive: true });
  // Git does not keep a file private.
  chmodSync(join(folder, 'test-only.key'), 0o600);
  return folder;
}
