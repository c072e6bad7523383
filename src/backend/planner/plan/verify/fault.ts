export type FaultKind =
  | 'malformed'
  | 'shape'
  | 'uninitialised'
  | 'aliasing'
  | 'race'
  | 'nonce'
  | 'frame'
  | 'deadlock'
  | 'lost'
  | 'doubled'
  | 'misplaced'
  | 'order'
  | 'sums-once'
  | 'unheard';

/** A plan is wrong. */
export class PlanFault extends Error {
  override readonly name = 'PlanFault';

  constructor(
    readonly kind: FaultKind,
    message: string,
  ) {
    super(message);
  }
}
