import { beforeAll, describe, expect, it } from 'vitest';
import { runChecks } from './support.js';

type Errors = Record<string, { code: string; message: string }>;

describe.each(['2x1', '1x2'])('awkward calls on %s', (layout) => {
  let errors: Errors[];
  let stderr: string;
  beforeAll(async () => {
    const result = await runChecks<{ errors: Errors }>('field-calls.js', 20, { layout, nodeArgs: ['--expose-gc'] });
    errors = result.reports.map((report) => report.errors);
    stderr = result.stderr;
  }, 60_000);

  // The job's time-out is 1.5 s, so a mismatch that took longer to find would be ERR_TIMEOUT.
  it.each([
    ['length', '3 float32', '4 float32'],
    ['type', 'float32', 'int32'],
    ['op', 'op max', 'op min'],
    ['root', 'root 1', 'root 0'],
    ['collective', 'allreduce', 'barrier'],
    ['group', '1\\+2', '2\\+1'],
  ])('a different %s names the ranks and both values', (name, first, second) => {
    for (const { [name]: error } of errors) {
      expect(error.code).toBe('ERR_MISMATCH');
      expect(error.message).toMatch(new RegExp(`rank 0 called .*${first}.*rank 1 called .*${second}`));
    }
  });

  it('different names warn, then time out', () => {
    expect(stderr).toMatch(/stalled: rank 0 .*"a", missing on rank 1/);
    expect(stderr).toMatch(/stalled: rank 1 .*"b", missing on rank 0/);
    for (const [rank, { names }] of errors.entries()) {
      expect(names).toMatchObject({ code: 'ERR_TIMEOUT', message: expect.stringContaining(`"${'ab'[rank]}"`) });
    }
  });

  it('a rank that never negotiates is named, with the tensor', () => {
    expect(stderr).toMatch(/stalled: rank 0 .*"lonely"/);
    expect(stderr).toMatch(/stalled: .*negotiation.*missing.*rank 1/);
    expect(errors[0].absent).toMatchObject({
      code: 'ERR_TIMEOUT',
      message: expect.stringMatching(/missing.*rank 1.*"lonely"/),
    });
  });

  it('join does not wait for ever', () => expect(errors[0].unjoined.code).toBe('ERR_TIMEOUT'));

  it.each(['Small', 'Large', 'Queued'])('an array that waits for its turn cannot be transferred (%s)', (kind) => {
    for (const each of errors) expect(each[`transferred${kind}`]).toBeUndefined();
  });
});
