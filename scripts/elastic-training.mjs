// Trains on four emulated hosts while rank 0 is killed, a rank freezes, a link is cut and a latecomer joins, and checks
// that the run ends with identical replicas and the accuracy that is asked for.
// Usage: node scripts/elastic-training.mjs [LEAST_ACCURACY [FLAGS OF sealring train...]]
import { trainThroughFaults } from '../test/trainer/elastic-scenario.js';

const DEFAULT_FLAGS = ['--model', 'resnet8', '--data', 'fashion-mnist', '--epochs', '2'];
const [leastAccuracy = '0.85', ...flags] = process.argv.slice(2);

const { result, finished } = await trainThroughFaults(flags.length > 0 ? flags : DEFAULT_FLAGS, {
  onLog: (text) => process.stderr.write(text),
});
console.log(JSON.stringify({ ...result, notes: undefined }, null, 2));
const checks = {
  'every rank that was left finished': finished.every(({ status }) => status === 0),
  'the replicas are identical': result.replicasIdentical,
  'the ranks changed at least four times': result.membershipChanges >= 4,
  [`the accuracy is at least ${leastAccuracy}`]: result.testAccuracy >= Number(leastAccuracy),
};
for (const [claim, holds] of Object.entries(checks)) console.error(`${holds ? 'yes' : 'NO '}  ${claim}`);
process.exitCode = Object.values(checks).every(Boolean) ? 0 : 1;
