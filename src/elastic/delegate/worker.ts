/** The start of the delegate's thread. */

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { SealringError } from '../../common/errors.js';
import { listenAs } from './addresses.js';
import { Delegate } from './delegate.js';
import { checkRendezvous, findJob } from './find-job.js';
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

let delegate: Delegate | undefined;
// Until there is a delegate, the only order that can come is to leave.
rank.on('message', (order: Order) => (delegate ? delegate.obey(order) : end()));

try {
  const { settings, secret } = data;
  const job = await findJob(settings, secret);
  const { port, contact } = listenAs(settings);
  if (settings.rank === 0 && port.number !== settings.rendezvous.port) await checkRendezvous(settings, secret);
  report({ type: 'listening', contact, address: port.address, job });
  delegate = new Delegate(data, job, contact, port, report, () => {
    port.close();
    end();
  });
} catch (error) {
  if (!(error instanceof SealringError)) throw error;
  report({ type: 'failed', code: error.code, text: error.message, isOver: false });
  end();
}
