// A small transformer learns to predict the next character of a text, and then writes some of its own.
//   sealring run -np 2 --emulate 2 node examples/char-transformer.js [--steps 300] [--text FILE]
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { init } from 'sealring';
import { AdamW, buildTransformer, Replica } from 'sealring/trainer';

const CONTEXT = 32;
const BATCH = 8;

const { values: flags } = parseArgs({ options: { steps: { type: 'string' }, text: { type: 'string' } } });
const steps = Number(flags.steps ?? 300);
const text = [
  ...readFileSync(flags.text ?? new URL('../LICENSE', import.meta.url), 'utf8')
    .replace(/\s+/g, ' ')
    .trim(),
];
if (text.length <= CONTEXT) throw new Error(`the text must be longer than ${CONTEXT} characters`);
const alphabet = [...new Set(text)].sort();
const ids = Int32Array.from(text, (character) => alphabet.indexOf(character));

const world = await init();
const model = await buildTransformer({ vocabulary: alphabet.length, context: CONTEXT });
const replica = new Replica(world, model, new AdamW(model.parameters, { learningRate: 0.001 }));

for (let step = 0; step < steps; step++) {
  // Each rank reads its own passages. The label of a character is the one after it.
  const [tokens, labels] = [new Int32Array(BATCH * CONTEXT), new Int32Array(BATCH * CONTEXT)];
  for (let i = 0; i < BATCH; i++) {
    const passage = (step * world.size + world.rank) * BATCH + i;
    const start = (passage * 7919) % (ids.length - CONTEXT);
    tokens.set(ids.subarray(start, start + CONTEXT), i * CONTEXT);
    labels.set(ids.subarray(start + 1, start + CONTEXT + 1), i * CONTEXT);
  }
  const loss = await replica.step({ data: tokens, dims: [BATCH, CONTEXT] }, labels, step);
  if (world.rank === 0 && (step % 10 === 0 || step === steps - 1)) console.log(`step ${step}: loss ${loss.toFixed(4)}`);
}

// Every rank has the same model, and so writes the same.
const written = [...ids.subarray(0, CONTEXT)];
while (written.length < CONTEXT + 60) {
  const { data } = await model.predict({ data: Int32Array.from(written.slice(-CONTEXT)), dims: [1, CONTEXT] });
  const scores = data.subarray(-alphabet.length);
  written.push(scores.indexOf(Math.max(...scores)));
}
console.log(`writes: ${written.map((id) => alphabet[id]).join('')}`);
