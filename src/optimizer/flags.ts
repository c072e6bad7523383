/** Every exchange carries a byte for each of these facts. Afterwards a byte is 1 if it was 1 on any rank. */
export const Flag = {
  /** The rank has not joined yet. */
  active: 0,
  /** The rank does not spend most of its time waiting for the network. */
  keepsUp: 1,
  /** The rank has taken all the local steps of a period. */
  outerStep: 2,
  /** From here on there is a byte for each parameter, which says that the rank has its gradient. */
  firstGradient: 3,
} as const;
