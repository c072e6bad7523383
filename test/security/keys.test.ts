import { createHmac } from 'node:crypto';
import { chmodSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { buildInfo } from '../../src/backend/build-info.js';
import { CIPHER_LIBRARIES } from '../../src/backend/core/engine.js';
import { readKeyFile, writeKeyFile } from '../../src/backend/security/key-file.js';
import { runCommand } from '../support/command.js';
import { TEST_PLUGIN } from '../support/test-plugin.js';
import { scratchFolder } from './files.js';
import { keyOf, TEST_JOB_KEY } from './segments.js';

const STORED = readFileSync('test/fixtures/test-only-key-v1.hex', 'utf8');
const DIGITS = STORED.trim();

function keyFile(contents: string | Buffer): string {
  const path = join(scratchFolder(), 'my key');
  writeFileSync(path, contents, { mode: 0o600 });
  return path;
}

describe('a key file', () => {
  it.each([
    ['as stored', STORED],
    ['without a newline', DIGITS],
    ['with CRLF and blank lines', `\r\n${DIGITS} \r\n\r\n`],
    ['with a byte-order mark', `\ufeff${STORED}`],
    ['in capitals', STORED.toUpperCase()],
    ['in UTF-16', Buffer.from(`\ufeff${STORED}`, 'utf16le')],
    ['in big-endian UTF-16', Buffer.from(`\ufeff${STORED}`, 'utf16le').swap16()],
  ])('%s gives the same key', (_, contents) => {
    expect(Buffer.from(readKeyFile(keyFile(contents))).toString()).toBe('TEST ONLY, NOT A SECRET: KEY ONE');
  });

  it.each(['', DIGITS.slice(1), `${DIGITS}00`, `${DIGITS.slice(1)}g`, STORED + STORED, DIGITS.repeat(100)])(
    'that holds anything else is refused, and not quoted (%#)',
    (contents) => {
      const read = () => readKeyFile(keyFile(contents));
      expect(read).toThrow(/must hold 64 hexadecimal digits|not a small regular file/);
      expect(read).not.toThrow(DIGITS.slice(8, 24));
    },
  );

  it('that others can read is refused, with the command to run', () => {
    const path = keyFile(STORED);
    chmodSync(path, 0o640);
    expect(() => readKeyFile(path)).toThrow(`chmod 600 '${path}'`);
  });

  it('is not confused with a folder, or with the key itself', () => {
    expect(() => readKeyFile(scratchFolder())).toThrow(/not a small regular file/);
    expect(() => readKeyFile(DIGITS)).toThrow(/^a key was given where the path of a key file belongs$/);
  });

  it('is written privately, and never over another', () => {
    const path = join(scratchFolder(), 'new', 'key');
    writeKeyFile(path);
    const key = readKeyFile(path);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(() => writeKeyFile(path)).toThrow(/exists already/);
    expect(readKeyFile(path)).toEqual(key);
  });
});

it.each(buildInfo().cipherLibraries)(
  'no key is left after an engine ends, or in a forked child: %s',
  async (library) => {
    const extracted = createHmac('sha256', 'sealring frames').update(TEST_JOB_KEY).digest();
    // Halves, because a cipher may keep a key as two rounds that lie apart.
    const controlKey = keyOf(Buffer.alloc(48));
    const keys = [TEST_JOB_KEY, extracted, controlKey.subarray(0, 16), controlKey.subarray(16)];
    const inverted = keys.map((key) => Buffer.from(key.map((byte) => ~byte)).toString('hex'));
    const script = ['test/ranks/guard-wipe.js', TEST_PLUGIN, String(CIPHER_LIBRARIES.indexOf(library)), ...inverted];
    const { stdout, stderr } = await runCommand([process.execPath, ...script]);
    expect(stderr).toBe('');
    const { before, inChild, after } = JSON.parse(stdout);
    expect(Math.min(...before.slice(1))).toBeGreaterThan(0);
    expect(inChild).toEqual([0, 0, 0, 0]);
    expect(after).toEqual([0, 0, 0, 0]);
  },
);
