/** What a rank of an elastic job tells the launcher that started it. An exit status alone would not say enough. */

/** How a rank's part in the job has ended. */
export type Farewell =
  /** The function has returned on every rank. */
  | 'finished'
  /** Its own error has ended the job. */
  | 'failed'
  /** It has heard that the job is over. */
  | 'dismissed'
  /** It has waited for other ranks as long as it may. */
  | 'timed-out'
  /** The job may go on without it. */
  | 'left';

export type ElasticRecord =
  | { type: 'listening'; id: string; address: string }
  | { type: 'membership'; number: number; ids: string[] }
  | { type: Farewell };
