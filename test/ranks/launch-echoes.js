// Rank 1 sends 1,000 datagrams to rank 0, which returns them, and prints how many came back and how soon.
import { createSocket } from 'node:dgram';
import { setTimeout as sleep } from 'node:timers/promises';

const [PORT, COUNT] = [7000, 1000];
const socket = createSocket({ type: 'udp4', recvBufferSize: 4 << 20 });
const send = (text) => socket.send(text, PORT, '10.77.0.1');

if (process.env.SEALRING_RANK === '0') {
  socket.bind(PORT).on('message', (message, { port, address }) => {
    if (String(message) === 'end') process.exit();
    socket.send(message, port, address);
  });
} else {
  const heard = new Set();
  const times = [];
  socket.on('message', (message) => {
    const sent = Number(String(message));
    if (sent) times.push(performance.now() - sent);
    else heard.add(String(message));
  });
  // The link keeps packets in order, so once a word has come back, so has all that will of what was sent before it.
  const echo = async (word) => {
    while (!heard.has(word)) await sleep(20, send(word));
  };
  await echo('first');
  for (let index = 0; index < COUNT; index++) {
    send(String(performance.now()));
    if (index % 10 === 0) await sleep(2);
  }
  await echo('last');
  console.log(JSON.stringify({ echoes: times.length, shortestMs: Math.min(...times) }));
  for (let index = 0; index < 30; index++) send('end');
  await sleep(200);
  socket.close();
}
