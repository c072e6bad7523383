/** What the rewrites of a file's nodes share. */
import type { GraphBuilder } from './builder.js';
import type { Node, Tensor } from './graph.js';

export interface OldNode {
  g: GraphBuilder;
  node: Node;
  opset: number;
  /** A tensor that the file holds. */
  stored(name: string): Tensor | undefined;
}

/** Returns the node that takes the old one's place, after emitting any others that it needs. */
export type Upgrade = (old: OldNode) => Node;
