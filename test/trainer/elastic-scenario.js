// One run of `sealring train` on four emulated hosts with no launcher, through every kind of change.
// It is plain JavaScript, since scripts/elastic-training.mjs uses it too.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { loadCheckpoint } from '../../dist/trainer/index.js';
import { withJob } from '../elastic/job.js';

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
/** Tells the job its process id, and sends the result to the file that is its first argument. */
const WRAPPER = ['sh', '-c', 'echo "{\\"event\\":\\"started\\",\\"pid\\":$$}"; exec "$@" > "$0"'];
const PATIENCE_MS = 180_000;

/**
 * Kills rank 0, lets two latecomers try to join, freezes a rank and cuts off another. Every process has files of its
 * own, as on real hosts, and each fault comes only after a new checkpoint shows that training has gone on.
 * `strangerFlags` are those of a latecomer that must be turned away.
 */
export function trainThroughFaults(flags, { env = {}, strangerFlags, onLog } = {}) {
  return withJob(4, env, async (job) => {
    const fileOf = (name, ending) => join(job.folder, `${name}.${ending}`);
    const commandOf = (name, own = flags) => [
      ...[...WRAPPER, fileOf(name, 'json'), process.execPath, CLI, 'train', '--json', '--threads', '1'],
      ...[
        '--checkpoint-every',
        '10',
        '--checkpoint',
        fileOf(name, 'safetensors'),
        '--export',
        fileOf(name, 'onnx'),
        ...own,
      ],
    ];
    let shown = 0;
    const showLog = () => {
      onLog?.(job.stderr.slice(shown));
      shown = job.stderr.length;
    };
    const logTimer = setInterval(showLog, 500);
    const nextCheckpointOf = async (name) => {
      const savedAt = () => statSync(fileOf(name, 'safetensors'), { throwIfNoEntry: false })?.mtimeMs;
      const [before, deadline] = [savedAt(), performance.now() + PATIENCE_MS];
      while (savedAt() === before) {
        if (performance.now() > deadline) throw new Error(`${name} writes no further checkpoint\n${job.stderr}`);
        await sleep(20);
      }
    };
    // A new world may begin by writing the last checkpoint again, so only a second one shows new steps.
    const goesOnUnder = async (name) => {
      await nextCheckpointOf(name);
      await nextCheckpointOf(name);
    };
    try {
      const start = { SEALRING_RENDEZVOUS: 'n0:7300', SEALRING_SIZE: 4, SEALRING_MIN_SIZE: 2 };
      const ranks = [0, 1, 2, 3].map((rank) =>
        job.spawn(rank, commandOf(`n${rank}`), { ...start, SEALRING_RANK: rank }),
      );
      await goesOnUnder('n0');
      await job.signal(ranks[0], 'KILL');
      await goesOnUnder('n1');

      const stranger = strangerFlags && (await job.join(0, 2, {}, commandOf('stranger', strangerFlags)).ended);
      const logged = job.stderr.length;
      const latecomer = job.join(0, 2, {}, commandOf('latecomer'));
      await job.until(() => /joined; 4 ranks go on/.test(job.stderr.slice(logged)), 'the latecomer');
      await goesOnUnder('n1');

      await job.signal(ranks[3], 'STOP');
      await job.logs(/on n3 fell silent/);
      await goesOnUnder('n1');

      await job.cluster.cut(1);
      await goesOnUnder('n2');
      job.finish();
      const finished = await Promise.all([ranks[2].ended, latecomer.ended]);
      const text = readFileSync(fileOf('n2', 'json'), 'utf8');
      if (!text) throw new Error(`the first rank printed no result\n${job.stderr}`);
      const names = ['n0', 'n1', 'n2', 'n3', 'latecomer'];
      return {
        result: JSON.parse(text),
        finished,
        stranger,
        lastCheckpoint: loadCheckpoint(fileOf('n2', 'safetensors')).state,
        printed: names.filter((name) => statSync(fileOf(name, 'json')).size > 0),
        exported: names.filter((name) => existsSync(fileOf(name, 'onnx'))),
      };
    } finally {
      clearInterval(logTimer);
      showLog();
    }
  });
}
