// Random sequences of all public calls. In each, one rank spoils one argument, catches the error and goes on.
import { init } from 'sealring';
import { CALLS, outcomeOf, toolsFor } from './every-call.js';
import { range, seeded, shuffled } from './outcomes.js';
import { report } from './report.js';

const world = await init({ timeout: 30 });
const random = seeded(Number(process.env.SEALRING_FUZZ_SEED ?? 1));
const pick = (items) => items[Math.floor(random() * items.length)];
const some = (most) => range(pick(range(most + 1))).map(() => pick(Object.keys(CALLS)));
const pairs = Object.entries(CALLS).flatMap(([call, { spoils }]) => Object.keys(spoils).map((spoil) => [call, spoil]));

const trials = [];
for (const [call, spoil] of shuffled(pairs, random)) {
  const culprit = pick(range(3));
  const before = some(2);
  // The spoilt call comes again at once, as in a training loop, since only calls that are alike could pair up.
  let sequence = [...before, call, call, ...some(2)];
  // Peers that wait under a name which the culprit has lost can only be told by its next call of that name.
  const losesName = call.startsWith('named') && /name|null options/.test(spoil);
  if (losesName) sequence = [...before, call, ...(world.rank === culprit ? [call] : [])];

  const group = await world.split(0);
  const tools = toolsFor(group);
  const outcomes = [];
  for (const [turn, name] of [...sequence, 'barrier'].entries()) {
    const isSpoilt = turn === before.length && world.rank === culprit;
    outcomes.push(await outcomeOf(tools, name, turn + 1, isSpoilt ? CALLS[call].spoils[spoil] : undefined));
    // A rank that is still in an earlier call would otherwise hear of the mismatch there.
    if (turn + 1 === before.length) await world.barrier();
  }
  trials.push({ call, spoil, culprit, sequence, at: before.length, outcomes });
  await world.barrier();
  await group.close();
}
await world.close();
report({ calls: Object.keys(CALLS), trials });
