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
  /** It has reached the job, and waits to be admitted. */
  | { type: 'in-touch' }
  /** It has taken on the last commit in this membership. */
  | { type: 'has-state'; number: number }
  | { type: Farewell };
