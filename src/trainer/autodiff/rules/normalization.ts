import { product } from '../../arrays.js';
import { type Dims, floatAttribute, intAttribute, range } from '../../onnx/graph.js';
import { batchNormRule } from '../batch-norm.js';
import { channelDot, channelSum, inverseRoot, perChannel } from '../channels.js';
import { broadcasting, type Rules, type Site, sumTo, wrapAxis } from '../rule.js';

/** Standardises the input over `axes`, and gives the way back for a gradient of the result. */
function standardized(site: Site, axes: Dims): { value: string; back(gradient: string): string } {
  const { g, input } = site;
  const mean = (x: string): string => g.op('ReduceMean', [x, g.ints(axes)]);
  const centered = g.minus(input(0), mean(input(0)));
  const inverse = inverseRoot(g, site.node, mean(g.times(centered, centered)));
  const value = g.times(centered, inverse);
  const back = (d: string): string =>
    g.times(g.minus(g.minus(d, mean(d)), g.times(value, mean(g.times(d, value)))), inverse);
  return { value, back };
}

function layer(site: Site): ReturnType<typeof standardized> {
  const rank = site.inputShape(0).length;
  return standardized(site, range(rank).slice(wrapAxis(intAttribute(site.node, 'axis', -1), rank)));
}

const instance = (site: Site): ReturnType<typeof standardized> =>
  standardized(site, range(site.inputShape(0).length).slice(2));

/** Each channel is divided by a power of the squares in a window of channels around it. */
function localResponseGradient({ g, node, dy, input, inputShape }: Site): string {
  const [batch, channels, ...space] = inputShape(0);
  const size = intAttribute(node, 'size', 1);
  const [alpha, beta] = [floatAttribute(node, 'alpha', 1e-4) / size, floatAttribute(node, 'beta', 0.75)];
  const isInWindow = (offset: number): boolean => offset >= -Math.floor((size - 1) / 2) && offset <= size / 2;
  const band = range(channels).flatMap((row) => range(channels).map((column) => Number(isInWindow(column - row))));
  const windows = g.floats(band, [channels, channels]);
  const [x, gradient] = [input(0), dy].map((value) => g.reshape(value, [batch, channels, product(space)]));
  const base = g.plus(g.times(g.matmul(windows, g.times(x, x)), alpha), floatAttribute(node, 'bias', 1));
  const direct = g.times(gradient, g.op('Pow', [base, g.floats([-beta], [])]));
  const byNeighbours = g.matmul(windows, g.over(g.times(direct, x), base), { a: true });
  return g.reshape(g.minus(direct, g.times(g.times(x, byNeighbours), 2 * alpha * beta)), inputShape(0));
}

export const normalizationRules: Rules = {
  BatchNormalization: batchNormRule,
  LRN: [localResponseGradient],
  LayerNormalization: [
    (s) => layer(s).back(s.g.times(s.dy, s.input(1))),
    broadcasting((s) => s.g.times(s.dy, layer(s).value)),
    (s) => sumTo(s.g, s.dy, s.outputShape(), s.inputShape(2)),
  ],
  InstanceNormalization: [
    (s) => instance(s).back(s.g.times(s.dy, perChannel(s.g, s.input(1), s.inputShape(0)))),
    (s) => channelDot(s.g, s.dy, instance(s).value, s.inputShape(0)),
    (s) => channelSum(s.g, s.dy, s.inputShape(0)),
  ],
};
