export interface StepProgress {
  /** From 1, as is `step`. */
  epoch: number;
  epochs: number;
  /** Within the epoch. */
  step: number;
  steps: number;
  /** The mean over all ranks, in this step. */
  loss: number;
  learningRate: number;
  imagesPerSecond: number;
  secondsLeft: number;
}

/** Hears how a run goes, on rank 0. */
export interface Progress {
  note(text: string): void;
  step(progress: StepProgress): void;
}

type Output = Pick<NodeJS.WriteStream, 'write'> & { isTTY?: boolean; columns?: number };

const BAR_INTERVAL_MS = 100;
const LINE_INTERVAL_MS = 10_000;
const BAR_WIDTH = 24;
const CLEAR_LINE = '\r\x1b[K';

function formatDuration(seconds: number): string {
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
}

/** A bar on a terminal, and a plain line now and then elsewhere. */
export function printProgress(output: Output = process.stderr): Progress {
  // Under the launcher a rank writes to a pipe, and learns of the terminal from this variable.
  const columns = output.isTTY ? output.columns || 80 : Number(process.env.SEALRING_TERMINAL_COLUMNS);
  const hasBar = columns > 0 && process.env.TERM !== 'dumb';
  let shownAt = -Infinity;
  let losses: number[] = [];
  return {
    note: (text) => void output.write(`${hasBar ? CLEAR_LINE : ''}${text}\n`),
    step({ epoch, epochs, step, steps, loss, imagesPerSecond, secondsLeft }) {
      losses.push(loss);
      if (step < steps && performance.now() - shownAt < (hasBar ? BAR_INTERVAL_MS : LINE_INTERVAL_MS)) return;
      const meanLoss = losses.reduce((sum, value) => sum + value) / losses.length;
      shownAt = performance.now();
      losses = [];
      const title = `epoch ${epoch}/${epochs}`;
      const rate = imagesPerSecond.toFixed(imagesPerSecond < 100 ? 1 : 0);
      const figures = `${step}/${steps}  loss ${meanLoss.toFixed(3)}  ${rate} images/s  ${formatDuration(secondsLeft)} left`;
      if (!hasBar) return void output.write(`${title}  step ${figures}\n`);
      const width = Math.max(0, Math.min(BAR_WIDTH, columns - title.length - figures.length - 3));
      const bar = '█'.repeat(Math.round((width * step) / steps)).padEnd(width, '░');
      output.write(CLEAR_LINE + `${title} ${bar} ${figures}`.slice(0, columns - 1));
    },
  };
}
