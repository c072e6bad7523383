/** How each schedule falls from its peak, over the part of the run (0 to 1) that follows the warm-up. */
const DECAYS = {
  'one-cycle': (part: number) => 1 - part,
  cosine: (part: number) => (1 + Math.cos(Math.PI * part)) / 2,
  linear: (part: number) => 1 - part,
  step: (part: number) => (part < 0.5 ? 1 : part < 0.75 ? 0.1 : 0.01),
  constant: () => 1,
} satisfies Record<string, (part: number) => number>;

export type ScheduleName = keyof typeof DECAYS;
export const SCHEDULE_NAMES = Object.keys(DECAYS) as ScheduleName[];

const ONE_CYCLE_WARMUP = 0.2;
/** The share of the peak at which a warm-up starts. */
const WARMUP_START = 0.04;

export interface ScheduleOptions {
  peak: number;
  /** The share of the run over which the rate rises to its peak. The default is 0.2 for `one-cycle`, else 0. */
  warmup?: number;
}

/** The learning rate by the share of the run that is done. It counts no steps, and so suits any world size. */
export function schedule(name: ScheduleName, options: ScheduleOptions): (progress: number) => number {
  if (!SCHEDULE_NAMES.includes(name)) {
    throw new RangeError(`schedule must be one of ${SCHEDULE_NAMES.join(', ')}, got ${name}`);
  }
  const { peak, warmup = name === 'one-cycle' ? ONE_CYCLE_WARMUP : 0 } = options;
  if (!(warmup >= 0 && warmup <= 1)) throw new RangeError(`the warm-up must fit in the run, got ${warmup} of it`);
  return (progress) =>
    progress < warmup
      ? peak * (WARMUP_START + ((1 - WARMUP_START) * progress) / warmup)
      : peak * DECAYS[name](warmup < 1 ? Math.min(1, (progress - warmup) / (1 - warmup)) : 0);
}
