/** The table of gradient rules, by operator. */
import { DataType, intAttribute, type Node, OWN_DOMAIN } from '../../onnx/graph.js';
import { NORMALIZED_CONV, normalizedConvRule } from '../conv/normalized.js';
import type { Gradient, Rule } from '../rule.js';
import { activationRules } from './activations.js';
import { arithmeticRules } from './arithmetic.js';
import { convRules } from './conv.js';
import { einsumRules } from './einsum.js';
import { linearRules } from './linear.js';
import { movementRules } from './movement.js';
import { normalizationRules } from './normalization.js';
import { poolRules } from './pool.js';
import { reductionRules } from './reductions.js';
import { resamplingRules } from './resampling.js';

export const RULES: ReadonlyMap<string, Rule> = new Map(
  [
    activationRules,
    arithmeticRules,
    convRules,
    einsumRules,
    linearRules,
    movementRules,
    normalizationRules,
    poolRules,
    reductionRules,
    resamplingRules,
  ].flatMap((rules) => Object.entries(rules)),
);

/** Their outputs do not move with small changes of their inputs. */
const FLAT = new Set([
  ...['Shape', 'Size', 'ArgMax', 'ArgMin', 'NonZero', 'Floor', 'Ceil', 'Round', 'Sign', 'IsNaN', 'IsInf'],
  ...['Equal', 'Less', 'LessOrEqual', 'Greater', 'GreaterOrEqual', 'RandomNormalLike', 'RandomUniformLike'],
]);
const OTHER_FLOATS: readonly number[] = [DataType.float16, DataType.double, DataType.bfloat16];

export function ruleFor(node: Node): Rule | undefined {
  if (node.domain === OWN_DOMAIN && node.op === NORMALIZED_CONV) return normalizedConvRule;
  if (node.domain) return undefined;
  if (FLAT.has(node.op) || node.stopsGradient) return [];
  if (node.op === 'Cast') {
    const to = intAttribute(node, 'to', DataType.float);
    if (to !== DataType.float) return OTHER_FLOATS.includes(to) ? undefined : [];
  }
  return RULES.get(node.op);
}

export function gradientOf(rule: Rule, index: number): Gradient | undefined {
  return typeof rule === 'function' ? rule : (rule[index] ?? undefined);
}
