import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { ROOT } from '../support/command.js';

export interface Flag {
  flag: string;
  takes: string;
  values: string[];
}

export interface Release {
  name: string;
  /** Written by scripts/record-release.js with that release. Never edit it to make a test pass. */
  fixtures: string;
  exports: string[];
  flags: (Flag & { commands: string[] })[];
  /** Recorded since eb9e68c, whose manual names the first release's variables too. */
  variables?: string[];
  fields: { command: string; fields: string[] }[];
  resumed: { command: string; testLoss: number }[];
}

/** Oldest first. Both call themselves 0.1.0, so they go by their commits. */
export const RELEASES: Release[] = ['8339043', 'eb9e68c'].map((name) => {
  const fixtures = join(ROOT, `test/fixtures/release-${name}`);
  return { name, fixtures, ...JSON.parse(readFileSync(join(fixtures, 'surface.json'), 'utf8')) };
});

/** Call while tests are collected. Returns a copy of the release's files, which is removed at the end. */
export function copyOfRelease({ fixtures }: Release = RELEASES[0]): string {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-release-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  cpSync(fixtures, folder, { recursive: true });
  // Git does not keep a file private.
  chmodSync(join(folder, 'test-only.key'), 0o600);
  return folder;
}
