// An elastic job in which the ranks named by the arguments cannot save their state at the second commit.
import { ElasticState, runElastic } from 'sealring';
import { report } from './report.js';

let fails = false;
const state = new ElasticState({ step: 0, model: { saveState: () => fails && BigInt(0.5), loadState() {} } });
const outcomes = [];
await runElastic(state, async (world) => {
  for (const step of [1, 2, 3]) {
    fails = step === 2 && process.argv.includes(String(world.rank));
    outcomes.push(
      await state.commit().then(
        () => 'committed',
        (error) => error.code ?? error.name,
      ),
    );
  }
  report(outcomes);
});
