/** The result file: what every `sealring bench` command writes and `sealring report` reads. */

import { z } from 'zod';

const amount = z.number().nonnegative();
const positive = z.number().positive();
const phases = z.record(z.string(), amount);

const environment = z.object({
  date: z.string(),
  command: z.string(),
  cpu: z.string(),
  cores: amount,
  memoryBytes: amount,
  kernel: z.string(),
  node: z.string(),
  sealring: z.string(),
  mpi: z.string(),
  ucx: z.string(),
  cipherLibrary: z.string(),
  vectorInstructions: z.string(),
  /** Empty for a study, which starts jobs of several shapes. */
  hosts: z.array(z.object({ name: z.string(), ranks: positive })),
  rails: z.array(z.string()),
  /** Of the connections between a job's hosts. */
  congestionControl: z.string().optional(),
});

const sweepRow = z.object({
  series: z.string(),
  baseline: z.boolean(),
  /** What ran, so never `auto`. */
  algorithm: z.string(),
  cipher: z.string(),
  /** Only where a narrow number format was sent. */
  compression: z.string().optional(),
  /** Only where rail counts were compared. */
  rails: positive.optional(),
  bytes: amount,
  iterations: positive,
  medianUs: positive,
  p10Us: amount,
  p90Us: amount,
  algorithmGBps: amount,
  busGBps: amount,
  wrong: amount,
  overheadPercent: z.number().optional(),
});

const cipherRow = z.object({
  cipher: z.string(),
  library: z.string(),
  bytes: positive,
  sealGBps: amount,
  openGBps: amount,
});

const matvecRow = z.object({
  series: z.string(),
  scaling: z.enum(['strong', 'weak']),
  rows: positive,
  cols: positive,
  iterations: positive,
  medianUs: amount,
  gflops: amount,
  phases,
  wrong: amount,
});

const refinement = z.looseObject({ timestep: amount, blocks: positive });

const miniAmrRow = z.object({
  series: z.string(),
  seconds: amount,
  checksumDrift: amount,
  blockStages: amount,
  memoryBytes: amount,
  fingerprint: amount,
  phases,
  collectives: z.array(
    z.object({
      collective: z.string(),
      purpose: z.string(),
      calls: amount,
      totalBytes: amount,
      minBytes: amount,
      maxBytes: amount,
    }),
  ),
});

const table = z.object({ title: z.string(), columns: z.array(z.string()), rows: z.array(z.array(z.string())) });

const measurement = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('sweep'), collective: z.string(), rows: z.array(sweepRow).min(1) }),
  z.object({ kind: z.literal('cipher'), rows: z.array(cipherRow).min(1) }),
  z.object({ kind: z.literal('matvec'), rows: z.array(matvecRow).min(1) }),
  z.object({
    kind: z.literal('miniamr'),
    refinements: z.array(refinement).min(1),
    checksumDrift: amount,
    seconds: amount,
    rows: z.array(miniAmrRow).min(1),
  }),
  z.object({
    kind: z.literal('train'),
    imagesPerSecond: amount,
    exposedCommunicationFraction: amount.optional(),
    model: z.string().optional(),
    cipher: z.string().optional(),
    algorithm: z.string().optional(),
    ranks: positive.optional(),
  }),
  z.object({
    kind: z.literal('study'),
    title: z.string(),
    /** False if a job failed or gave a wrong result. Speed plays no part in it. */
    passed: z.boolean(),
    /** The command's name. The first release wrote none, and no terms or notes. */
    study: z.string().optional(),
    /** What every contestant was given and the settings of each, by subject. */
    terms: z.record(z.string(), z.string()).optional(),
    notes: z.array(z.string()).optional(),
    tables: z.array(table),
    rows: z.array(z.record(z.string(), z.union([z.string(), z.number()]))),
  }),
]);

export const resultSchema = measurement.and(z.object({ environment: environment.optional() }));

export type Environment = z.infer<typeof environment>;
export type SweepRow = z.infer<typeof sweepRow>;
export type CipherRow = z.infer<typeof cipherRow>;
export type Table = z.infer<typeof table>;
export type Measurement = z.infer<typeof measurement>;
export type Result = z.infer<typeof resultSchema>;
export type ResultOf<Kind extends Result['kind']> = Extract<Result, { kind: Kind }>;
