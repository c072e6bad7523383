import { expect, test } from 'vitest';
import { runCli } from '../support/command.js';

test('examples/char-transformer.js learns on two hosts, and ends with one model', async () => {
  const example = [process.execPath, 'examples/char-transformer.js', '--steps', '21'];
  const { exitCode, stdout, stderr } = await runCli(['run', '-np', '2', '--emulate', '2', ...example]);
  expect(exitCode, stderr).toBe(0);
  const losses = [...stdout.matchAll(/loss (\S+)/g)].map(([, loss]) => Number(loss));
  // PyTorch's losses at steps 0, 10 and 20, from scripts/compare-char-transformer.mjs.
  expect(losses).toEqual([4.335, 3.6049, 3.2384].map((loss) => expect.closeTo(loss, 2)));
  const texts = stdout.match(/writes: .*/g);
  expect(texts).toEqual([texts?.[0], texts?.[0]]);
});
