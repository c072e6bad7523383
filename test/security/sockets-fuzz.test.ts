/** The parsers that a socket feeds, on loopback. Seeded; a stray access shows under the sanitizers. */

import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { localCore } from '../../src/backend/core/binding.js';
import { greetingOf } from '../../src/backend/links/enquiry.js';
import { Link } from '../../src/backend/links/link.js';
import { listen } from '../../src/backend/links/port.js';
import { parseMessage } from '../../src/backend/transport/rendezvous/messages.js';
import { SEGMENT_BYTES, withNetwork } from './network.js';
import { Random } from './random.js';

const KEY = Buffer.alloc(32, 7);
const [STRAND, PROBE] = [0, 2];
const sign = (...parts: Uint8Array[]) => createHmac('sha256', KEY).update(Buffer.concat(parts)).digest();
const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);

/** Rank 0's hello to rank 1, made as docs/security.md says. */
function helloOf({
  purpose = STRAND,
  path = 0,
  from = 0,
  serial = 0,
  detail = 0,
  generation = 1,
  received = 0,
}): Buffer {
  const fields = Buffer.concat([
    Buffer.of(0x53, 3, purpose, path),
    words(from, 1, serial, detail, generation, received, 0),
  ]);
  return Buffer.concat([fields, sign(Buffer.of(0), fields, Buffer.alloc(16))]);
}

function welcomeTo(hello: Buffer, closedThrough = 0): Buffer {
  const fields = words(1, closedThrough, 0, 0);
  return Buffer.concat([fields, sign(Buffer.of(1), hello.subarray(0, 32), fields)]);
}

/** Gives the engine, as rank 1, one path. Without `port`, only rank 0 can dial it. */
function addSockets(engine, port?: number) {
  const sockets = localCore().commands.makeSockets(KEY, 1, 2, '');
  const rail = sockets.addRail(engine.handle, 'lo');
  const path = { peer: 0, number: 0, address: port && '127.0.0.1', port, isStriped: false, hasLifeline: false };
  sockets.addPath(engine.handle, rail, path);
  engine.setRoutes([[rail], [rail]], [0, 0], [rail]);
  return sockets;
}

async function call(port: number) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => {});
  await once(socket, 'connect');
  return socket;
}

async function answerTo(port: number, bytes: Buffer): Promise<Buffer> {
  const socket = await call(port);
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk)).end(bytes);
  await new Promise((resolve) => socket.on('close', resolve));
  return Buffer.concat(chunks);
}

it('a hello is answered once, and never if it is damaged', async () => {
  const random = new Random(11);
  const port = listen(0, '127.0.0.1', true);
  const sockets = localCore().commands.makeSockets(KEY, 1, 2, '');
  try {
    for (let trial = 0; trial < 300; trial++) {
      const hello = helloOf({ purpose: PROBE, serial: trial, generation: random.below(2 ** 30) });
      const damaged = random.damage(hello);
      if (!damaged.subarray(0, 64).equals(hello))
        expect(await answerTo(port.number, damaged), `trial ${trial}`).toHaveLength(0);
      expect(await answerTo(port.number, hello)).toEqual(welcomeTo(hello));
      expect(await answerTo(port.number, hello), 'a replay').toHaveLength(0);
    }
  } finally {
    sockets.free();
    port.close();
  }
});

it('an authentic hello with any fields is welcomed only in a new generation, and a false count is an error', async () => {
  const random = new Random(14);
  const port = listen(0, '127.0.0.1', true);
  await withNetwork(2, { heartbeatTimeout: 600 }, async (network) => {
    const [, engine] = network.engines;
    const sockets = addSockets(engine);
    // The hello is not followed by a hang-up, which would say that rank 0 is gone.
    const greet = async (hello: Buffer): Promise<Buffer> => {
      const socket = await call(port.number);
      const ticks = setInterval(() => engine.takePings(), 1);
      const answer = await new Promise<Buffer>((resolve) =>
        socket
          .on('data', resolve)
          .on('close', () => resolve(Buffer.alloc(0)))
          .write(hello),
      );
      clearInterval(ticks);
      socket.resetAndDestroy();
      return answer.subarray(0, 48);
    };
    const wild = () => random.pick([8, 255, 2 ** 31, 2 ** 32 - 1]);
    let [serial, newest, refusals] = [0, 0, 0];
    while (serial < 300) {
      const generation = Math.max(0, newest + random.below(7) - 3);
      const odd = random.pick([
        { purpose: 4 + random.below(252) },
        { path: 1 + random.below(255) },
        { from: wild() },
        { detail: wild() },
      ]);
      expect(await greet(helloOf({ serial: serial++, generation, ...odd })), JSON.stringify(odd)).toHaveLength(0);
      const hello = helloOf({ serial: serial++, generation });
      const answer = await greet(hello);
      if (generation > newest) expect(answer).toEqual(welcomeTo(hello, generation - 1));
      else refusals++;
      expect(answer.readUInt32LE()).toBe(Number(generation > newest));
      newest = Math.max(newest, generation);
    }
    expect(refusals).toBeGreaterThan(20);
    expect(engine.hasFailed()).toBe(false);
    const waiting = network.transfer(1, Buffer.alloc(8)).catch(({ code }) => code);
    await greet(helloOf({ serial, generation: newest + 1, received: 1 }));
    expect(await waiting).toBe('ERR_INTEGRITY');
    sockets.free();
  });
  port.close();
});

it('segments arrive whole however the stream is cut, and a damaged stream gives an error and no wrong byte', async () => {
  const random = new Random(12);
  const port = listen(0, '127.0.0.1', true);
  const codes = new Set();
  for (let trial = 0; trial < 120; trial++) {
    const segmentBytes = random.pick([SEGMENT_BYTES, 2 ** 17]);
    await withNetwork(2, { segmentBytes }, async (network) => {
      const [, engine] = network.engines;
      // That port has no rank 0, so a dial confirms at once that a hang-up was its end.
      const sockets = addSockets(engine, port.number);
      const sent = Buffer.alloc(
        1 + random.below(4 * segmentBytes),
        random.bytes(251).map((byte) => byte | 1),
      );
      const received = Buffer.alloc(sent.length);
      const sending = network.transfer(0, sent);
      const letters = [];
      await network.settle([sending], (taken) => {
        letters.push(...taken);
        return [];
      });
      const whole = Buffer.concat(letters.map(({ bytes }) => bytes));
      const stream = trial % 3 === 0 ? whole : random.damage(whole);

      const outcome = network.transfer(1, received).then(
        () => 'right',
        ({ code }) => code,
      );
      const socket = await call(port.number);
      socket.write(helloOf({}));
      await once(socket, 'data');
      for (let at = 0; at < stream.length; await nextTurn()) {
        const end = at + random.pick([1, 47, 48, 49, 1 + random.below(2 * segmentBytes), 3 * segmentBytes]);
        socket.write(stream.subarray(at, end));
        at = end;
        engine.takePings();
      }
      if (stream !== whole) socket.end();
      const code = await outcome;
      socket.destroy();
      sockets.free();
      codes.add(code);
      if (stream === whole) expect(code, `trial ${trial}`).toBe('right');
      else if (!stream.subarray(0, whole.length).equals(whole))
        expect(code, `trial ${trial}`).toMatch(/^ERR_(INTEGRITY|PEER_LOST)$/);
      expect(
        code === 'right' ? received.equals(sent) : received.every((byte, i) => byte === 0 || byte === sent[i]),
      ).toBe(true);
    });
  }
  port.close();
  expect([...codes].sort()).toEqual(['ERR_INTEGRITY', 'ERR_PEER_LOST', 'right']);
});

it("a link's messages survive any cutting, and damaged ones are dropped or well formed", async () => {
  const random = new Random(13);
  const wire = new PassThrough();
  const received = [];
  new Link(wire).onMessage((message) => received.push(message));
  const messages = Array.from({ length: 200 }, () => random.bytes(random.pick([0, 1, 3, 4, 5, 700])));
  const stream = Buffer.concat(
    messages.flatMap((message) => [Buffer.from(Uint32Array.of(message.length).buffer), message]),
  );
  for (let at = 0, end = 0; at < stream.length; at = end) {
    end = at + 1 + random.below(random.pick([3, 900]));
    wire.write(stream.subarray(at, end));
  }
  wire.write(Buffer.alloc(4, 0xff));
  await once(wire, 'close');
  expect(received).toEqual(messages);

  const greeting = Buffer.from(JSON.stringify(greetingOf(1, 2, { job: 'a' })));
  const parsed = Array.from({ length: 2000 }, () => parseMessage(random.damage(greeting))).filter(Boolean);
  expect(parsed.length).toBeGreaterThan(0);
  for (const message of parsed)
    expect(message).toMatchObject({
      kind: 'greeting',
      rank: expect.any(Number),
      size: expect.any(Number),
      host: expect.any(String),
    });
  expect(
    ['null', '{"kind":"constructor"}', '{"kind":"round","parts":[1]}'].map((text) => parseMessage(Buffer.from(text))),
  ).toEqual(Array(3).fill(undefined));
});
