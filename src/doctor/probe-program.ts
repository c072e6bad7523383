// Runs on each host before any job does. It is sent as text and imports only Node's own modules, so that it works
// where Sealring is missing or of another release. It answers with two lines of JSON, and is asked one between them.
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

export interface ProbeOrder {
  /** The folders of the package and of the job, as the launcher has them. */
  root: string;
  cwd: string;
  /** Where to listen; 0 is any port. */
  ports: number[];
  /** What the listeners say, so that another service on the same port is not taken for them. */
  greeting: string;
}

export interface ProbeFacts {
  hostName: string;
  node: string;
  nodePath: string;
  sealring?: string;
  protocol?: number;
  hasCwd: boolean;
  ports: { port: number; error?: string }[];
}

export interface ProbeTarget {
  addresses: string[];
  ports: number[];
  greeting: string;
}

const DIAL_SECONDS = 4;
const order: ProbeOrder = JSON.parse(process.argv[1]);

function textOf(file: string): string {
  return existsSync(join(order.root, file)) ? readFileSync(join(order.root, file), 'utf8') : '';
}

async function listen(port: number): Promise<ProbeFacts['ports'][number]> {
  const server = createServer((socket) => socket.on('error', () => {}).end(order.greeting)).listen(port);
  return once(server, 'listening').then(
    () => ({ port: (server.address() as AddressInfo).port }),
    (error) => ({ port, error: error.code }),
  );
}

async function dial(host: string, port: number, greeting: string): Promise<void> {
  const socket = connect({ host, port });
  try {
    const [said] = await once(socket, 'data', { signal: AbortSignal.timeout(1000 * DIAL_SECONDS) });
    if (String(said) !== greeting) throw { code: 'another program answered' };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw `port ${port} of ${host}: ${code === 'ABORT_ERR' ? `no answer within ${DIAL_SECONDS} s` : code}`;
  } finally {
    socket.destroy();
  }
}

/** Empty if each port answers at one of the addresses. */
async function problemWith({ addresses, ports, greeting }: ProbeTarget): Promise<string> {
  const dials = ports.map((port) => Promise.any(addresses.map((address) => dial(address, port, greeting))));
  return Promise.all(dials).then(
    () => '',
    ({ errors }: AggregateError) => errors.join(', ') || 'it has no address',
  );
}

const protocol = /PROTOCOL_VERSION = (\d+)/.exec(textOf('dist/backend/security/handshake.js'))?.[1];
const facts: ProbeFacts = {
  hostName: hostname(),
  node: process.version,
  nodePath: process.execPath,
  sealring: JSON.parse(textOf('package.json') || '{}').version,
  protocol: protocol ? Number(protocol) : undefined,
  hasCwd: existsSync(order.cwd),
  ports: await Promise.all(order.ports.map(listen)),
};
console.log(JSON.stringify(facts));
for await (const line of createInterface({ input: process.stdin })) {
  const targets: ProbeTarget[] = JSON.parse(line);
  console.log(JSON.stringify(await Promise.all(targets.map(problemWith))));
}
process.exit();
