// job-sum.js NUMBER [OPTIONS]: every rank adds NUMBER, and prints the sum and the job's name, or its error, as JSON.
// With no arguments, it does so for each message from its parent, and keeps the world until the next.
import { init } from 'sealring';

let world;

async function sum(number, options) {
  try {
    world = await init(options);
    const [total] = await world.allreduce(Int32Array.of(number), { op: 'sum' });
    return { sum: total, job: world.info.job };
  } catch ({ code, message }) {
    return { code, message };
  }
}

const [number, options = '{}'] = process.argv.slice(2);
if (number) {
  const outcome = await sum(Number(number), JSON.parse(options));
  console.log(JSON.stringify(outcome));
  if (outcome.code) process.exitCode = 1;
} else {
  process.on('message', async (order) => {
    if (order !== 'close') return process.send(await sum(order.number, order.options));
    await world?.close();
    world = undefined;
    process.send('closed');
  });
}
