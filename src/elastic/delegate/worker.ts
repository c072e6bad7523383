/** The start of the delegate's thread. */

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { SealringError } from '../../common/errors.js';
import { listenAs } from './addresses.js';
import { Delegate } from './delegate.js';
import type { DelegateData, Order, Report } from './orders.js';

const data = workerData as DelegateData;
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
  const delegate = new Delegate(data, contact, port, report, () => {
    port.close();
    end();
  });
  rank.on('message', (order: Order) => delegate.obey(order));
} catch (error) {
  if (!(error instanceof SealringError)) throw error;
  report({ type: 'failed', code: error.code, text: error.message, isOver: false });
  end();
}
