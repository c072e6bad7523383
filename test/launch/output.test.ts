import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { LineMerger } from '../../src/launch/line-merger.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function merger(tagged = true) {
  const chunks: Buffer[] = [];
  const lines = new LineMerger((chunk) => chunks.push(chunk), tagged ? (rank) => `[${rank}] ` : undefined);
  return {
    lines,
    bytes: () => Buffer.concat(chunks),
    /** Writes as a rank, and returns all that has been shown. */
    write(rank: number, text: string | Buffer) {
      lines.push(rank, Buffer.from(text));
      return Buffer.concat(chunks).toString();
    },
  };
}

it('tags a stream alike wherever it is cut, even inside a character', () => {
  const stream = Buffer.from('é\n\nwindows\r\n\r10%\r20%\nafter\r30%\r\r\nlast');
  for (let cut = 0; cut <= stream.length; cut++) {
    const { lines, write, bytes } = merger();
    write(7, stream.subarray(0, cut));
    write(7, stream.subarray(cut));
    lines.finish(7);
    expect(bytes().toString(), `cut at ${cut}`).toBe(
      '[7] é\n[7] \n[7] windows\r\n\r[7] 10%\r[7] 20%\n[7] after\r[7] 30%\r\r\n[7] last\n',
    );
  }
});

it("holds half a line while another rank's passes", () => {
  const { write } = merger();
  expect(write(0, 'one\ntw')).toBe('[0] one\n');
  expect(write(1, 'other\n')).toBe('[0] one\n[1] other\n');
  expect(write(0, 'o\n')).toBe('[0] one\n[1] other\n[0] two\n');
});

it('shows a progress bar at once, and keeps other lines off it', () => {
  const { write } = merger();
  expect(write(0, '\r10%')).toBe('\r[0] 10%');
  expect(write(1, '\r15%')).toBe('\r[0] 10%\r[1] 15%');
  expect(write(2, 'news\n')).toBe('\r[0] 10%\r[1] 15%\n[2] news\n');
  expect(write(0, ' done\n')).toMatch(/news\n\[0\] {2}done\n$/);
});

it('shows a prompt after a second, and what follows it at once', () => {
  const { write } = merger();
  expect(write(0, 'loading')).toBe('');
  vi.advanceTimersByTime(1000);
  expect(write(0, '.')).toBe('[0] loading.');
});

it('adds no byte to untagged output', () => {
  const { lines, write, bytes } = merger(false);
  const all = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  write(0, all);
  lines.finish();
  expect(bytes()).toEqual(all);
});
