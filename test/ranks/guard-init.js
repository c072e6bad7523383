// guard-init.js FOLDER: rank 1 comes with one fault after another, and at last without any.
import { join } from 'node:path';
import { init } from 'sealring';
import { rank, report } from './report.js';

const key = (name) => join(process.argv[2], name);
const attempt = (fault) => init({ keyFile: key('right'), ...(rank === 1 ? fault : {}) });
const refusal = (fault) => attempt(fault).then(Boolean, (error) => error);

const outcomes = {
  wrongKey: await refusal({ keyFile: key('wrong') }),
  weaker: await refusal({ cipher: 'aes-128-gcm' }),
  plaintext: await refusal({ cipher: 'none' }),
  missingKey: await refusal({ keyFile: key('missing') }),
};
const world = await attempt({});
const [sum] = await world.allreduce(Int32Array.of(rank + 1), { op: 'sum' });
const mismatch = await world.allreduce(new Float32Array(rank === 1 ? 70_000 : 5)).catch((error) => error);
report({ ...outcomes, sum, mismatch });
