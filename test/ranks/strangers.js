// strangers.js HOST PORT...: on an emulated host, calls at each port as things that are not ranks would.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';

const [host, ...ports] = process.argv.slice(2);
if (!/^n\d+$/.test(host)) throw new Error('this runs only on emulated hosts');

let answered = 0;
async function call(port, bytes) {
  const socket = connect({ host, port: Number(port) }).on('error', () => {});
  await once(socket, 'connect');
  if (bytes) socket.write(bytes);
  return socket.on('data', (chunk) => {
    // TLS answers a wrong key with an alert of seven bytes.
    if (!(chunk[0] === 0x15 && chunk.length === 7)) answered += chunk.length;
  });
}

for (const port of ports) {
  const hello = Buffer.concat([Buffer.from('S\x02\0\0\x01\0\0\0\0\0\0\0'), randomBytes(52)]);
  const talkers = [
    'GET / HTTP/1.1\r\n\r\n',
    Buffer.alloc(100_000, 0xff),
    hello,
    hello.subarray(0, 30),
    Buffer.from([0x16, 3, 1, 0xff, 0xff]),
  ];
  for (const bytes of talkers) await call(port, bytes);
  const tls = connectTls({
    host,
    port: Number(port),
    pskCallback: () => ({ psk: randomBytes(32), identity: 'sealring' }),
  });
  await once(tls, 'secureConnect').then(
    () => answered++,
    () => {},
  );
  // A thousand stay: some silent, some after the first byte of a hello or of TLS.
  for (let i = 0; i < 1000; i++) await call(port, [undefined, 'S', '\x16'][i % 3]);
}
console.log(`waiting, with ${answered} bytes of answers`);
// The open connections may all be turned away, and the test ends this.
setInterval(() => {}, 1000);
