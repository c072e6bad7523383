import { afterEach, describe, expect, it, vi } from 'vitest';
import type { Message } from '../../src/elastic/membership/messages.js';
import { Proposal } from '../../src/elastic/membership/proposal.js';
import { Protocol } from '../../src/elastic/membership/protocol.js';
import { type Planted, Schedule } from './schedule.js';

const SCHEDULES = Number(process.env.SEALRING_TEST_SCHEDULES ?? 2000);

it('agrees on every membership through crashes, delays and partitions, and goes on once they stop', () => {
  const schedules = Array.from({ length: SCHEDULES }, (_, seed) => new Schedule(seed).run());
  // The schedules must be hard, but not so hard that nothing is left to check.
  const causes = schedules.flatMap(({ decided }) =>
    [...decided.values()].flatMap((each) => Object.values(each.causes)),
  );
  for (const cause of ['left', 'died', 'disconnected', 'silent', 'cut']) {
    expect(causes.filter((each) => each === cause).length, cause).toBeGreaterThan(SCHEDULES / 100);
  }
  expect(schedules.filter(({ couldGoOn }) => couldGoOn).length).toBeGreaterThan(SCHEDULES / 2);
}, 600_000);

it('follows a new founder if the first one was lost before the job began, and only then', () => {
  const contact = (id: string) => ({ id, host: id, network: id, addresses: [], port: 0 });
  const foundedBy = (id: string): Message => ({
    type: 'decided',
    membership: {
      job: id,
      limits: { minSize: 1, maxSize: 2 },
      number: 0,
      members: [{ ...contact(id), since: 0 }],
      causes: {},
    },
  });
  const effects = { send() {}, deposit() {}, decided() {}, failed() {} };
  const protocol = new Protocol({ self: contact('waiter'), heartbeat: 100, silence: 500 }, effects);
  for (const id of ['first', 'second']) protocol.receive(id, foundedBy(id));
  expect(protocol.membership.job).toBe('first');
  protocol.disconnected('first');
  protocol.receive('second', foundedBy('second'));
  expect(protocol.membership.job).toBe('second');
});

describe('the checker finds a planted fault', () => {
  afterEach(() => vi.restoreAllMocks());
  const TWO_JOBS = /two memberships have the number/;

  /** A fault may also draw other complaints, so this goes on until the wanted one comes. */
  function isFound(complaint: RegExp, planted?: Planted): boolean {
    for (let seed = 0; seed < 10_000; seed++) {
      try {
        new Schedule(seed, planted).run();
      } catch (error) {
        if (complaint.test(error.message)) return true;
      }
    }
    return false;
  }

  it('a proposer that ignores what was accepted before', () => {
    vi.spyOn(Proposal.prototype, 'inherited', 'get').mockReturnValue(undefined);
    expect(isFound(TWO_JOBS)).toBe(true);
  });

  it('a partition that is taken for death', () => {
    expect(isFound(TWO_JOBS, { mistakesCutForDeath: true })).toBe(true);
  });

  it("a proof of death without the dead rank's votes", () => {
    expect(isFound(TWO_JOBS, { testament: ({ id }) => ({ id, votes: {} }) })).toBe(true);
  });

  it('a decision that reaches nobody who is not asked to vote', () => {
    const message = (each) => (each.type === 'decided' && each.membership.number > 1 ? undefined : each);
    expect(isFound(/did not (come together|finish)/, { message })).toBe(true);
  });
});
