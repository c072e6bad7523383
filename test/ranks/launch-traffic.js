// Sends a tensor and a name that a capture can recognise, and prints the ports that listen on its host meanwhile.
import { execFileSync } from 'node:child_process';
import { hostname } from 'node:os';
import { init } from 'sealring';

const world = await init();
const tensor = new Uint8Array(Buffer.from(`private-tensor-${world.rank};`.repeat(4000)));
const gathered = await world.allgather(tensor, { name: 'private-name' });
const seen = new Set(Buffer.from(gathered).toString().match(/\d+/g));
const sockets = execFileSync('ss', ['-Hltun'], { encoding: 'utf8' });
const ports = [...new Set(sockets.match(/(?<=:)\d+(?= )/g))].map(Number).sort((a, b) => a - b);
console.log(`private-output ${JSON.stringify({ host: hostname(), seen: [...seen].join(), ports })}`);
await world.barrier();
await world.close();
