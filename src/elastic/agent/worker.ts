/** The start of the agent's thread. */

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { SealringError } from '../../common/errors.js';
import { listenAs } from './addresses.js';
import { Agent } from './agent.js';
import type { AgentData, Order, Report } from './orders.js';

const data = workerData as AgentData;
const rank = parentPort as MessagePort;
const report = (message: Report): void => rank.postMessage(message);

function end(): void {
  data.secret.fill(0);
  Atomics.store(data.hasClosed, 0, 1);
  Atomics.notify(data.hasClosed, 0);
  // This ends only the thread, and with it any dialling that is still under way.
  process.exit();
}

try {
  const { port, contact } = listenAs(data.settings);
  report({ type: 'listening', contact, address: port.address });
  const agent = new Agent(data, contact, port, report, () => {
    port.close();
    end();
  });
  rank.on('message', (order: Order) => agent.obey(order));
} catch (error) {
  if (!(error instanceof SealringError)) throw error;
  report({ type: 'failed', code: error.code, text: error.message, isOver: false });
  end();
}
