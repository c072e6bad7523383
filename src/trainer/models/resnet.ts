/**
 * The ResNet family (He et al., "Deep Residual Learning for Image Recognition"), with torchvision's parameter names,
 * shapes and initial distributions. Bottlenecks stride in their 3×3 convolution, as torchvision's do.
 */

import { product } from '../arrays.js';
import {
  type Attributes,
  DataType,
  type Dims,
  floatTensor,
  type Graph,
  type Node,
  type Tensor,
} from '../onnx/graph.js';
import { normal, uniform } from './random.js';

export interface Design {
  /** Blocks in each stage. Each later stage has twice the channels and half the resolution. */
  stages: readonly number[];
  bottleneck: boolean;
  /** For images of about 32 pixels: a 3×3 stem of 16 channels and no pooling. */
  small: boolean;
}

export const RESNETS: ReadonlyMap<string, Design> = new Map([
  ['resnet8', { stages: [1, 1, 1], bottleneck: false, small: true }],
  ['resnet20', { stages: [3, 3, 3], bottleneck: false, small: true }],
  ['resnet18', { stages: [2, 2, 2, 2], bottleneck: false, small: false }],
  ['resnet34', { stages: [3, 4, 6, 3], bottleneck: false, small: false }],
  ['resnet50', { stages: [3, 4, 6, 3], bottleneck: true, small: false }],
  ['resnet101', { stages: [3, 4, 23, 3], bottleneck: true, small: false }],
  ['resnet152', { stages: [3, 8, 36, 3], bottleneck: true, small: false }],
]);

interface Features {
  name: string;
  channels: number;
}

class Layers {
  readonly nodes: Node[] = [];
  readonly weights = new Map<string, Tensor>();

  constructor(private readonly seed: number) {}

  node(op: string, name: string, inputs: string[], attributes: Attributes = {}, more: string[] = []): string {
    this.nodes.push({ op, name, inputs, outputs: [name, ...more], attributes });
    return name;
  }

  relu(name: string, x: Features): Features {
    return { ...x, name: this.node('Relu', `${name}.relu`, [x.name]) };
  }

  /** A convolution and its batch normalisation. */
  conv([conv, norm]: [string, string], x: Features, channels: number, size: number, stride: number): Features {
    const deviation = Math.sqrt(2 / (channels * size * size));
    const kernel = this.random(`${conv}.weight`, [channels, x.channels, size, size], normal, deviation);
    const convolved = this.node('Conv', conv, [x.name, kernel], window(size, stride));
    const vectors = Object.entries({ weight: 1, bias: 0, running_mean: 0, running_var: 1 }).map(([name, value]) => {
      this.weights.set(`${norm}.${name}`, floatTensor(new Float32Array(channels).fill(value)));
      return `${norm}.${name}`;
    });
    const running = [`${norm}.next_mean`, `${norm}.next_var`];
    return {
      name: this.node('BatchNormalization', norm, [convolved, ...vectors], { training_mode: 1 }, running),
      channels,
    };
  }

  linear(name: string, x: Features, outputs: number): string {
    const bound = 1 / Math.sqrt(x.channels);
    const weight = this.random('fc.weight', [outputs, x.channels], uniform, bound);
    return this.node('Gemm', name, [x.name, weight, this.random('fc.bias', [outputs], uniform, bound)], { transB: 1 });
  }

  private random(name: string, dims: Dims, draw: typeof normal, scale: number): string {
    this.weights.set(name, floatTensor(draw(['weights', this.seed, name], product(dims), scale), dims));
    return name;
  }
}

function window(size: number, stride: number): Attributes {
  return { kernel_shape: [size, size], strides: [stride, stride], pads: Array(4).fill((size - 1) / 2) };
}

function block(
  layers: Layers,
  name: string,
  x: Features,
  width: number,
  stride: number,
  bottleneck: boolean,
): Features {
  const convolutions = bottleneck
    ? [
        [width, 1, 1],
        [width, 3, stride],
        [width * 4, 1, 1],
      ]
    : [
        [width, 3, stride],
        [width, 3, 1],
      ];
  const main = convolutions.reduce((previous, [channels, size, step], i) => {
    const input = i === 0 ? previous : layers.relu(previous.name, previous);
    return layers.conv([`${name}.conv${i + 1}`, `${name}.bn${i + 1}`], input, channels, size, step);
  }, x);
  const shortcut =
    stride === 1 && x.channels === main.channels
      ? x
      : layers.conv([`${name}.downsample.0`, `${name}.downsample.1`], x, main.channels, 1, stride);
  return layers.relu(name, { ...main, name: layers.node('Add', `${name}.add`, [main.name, shortcut.name]) });
}

export function resnetGraph(design: Design, channels: number, classes: number, seed: number): Graph {
  const layers = new Layers(seed);
  const [width, size, stride] = design.small ? [16, 3, 1] : [64, 7, 2];
  let x = layers.relu('bn1', layers.conv(['conv1', 'bn1'], { name: 'input', channels }, width, size, stride));
  if (!design.small) x = { ...x, name: layers.node('MaxPool', 'maxpool', [x.name], window(3, 2)) };
  design.stages.forEach((blocks, stage) => {
    for (let i = 0; i < blocks; i++) {
      x = block(layers, `layer${stage + 1}.${i}`, x, width << stage, stage > 0 && i === 0 ? 2 : 1, design.bottleneck);
    }
  });
  const pooled = layers.node('Flatten', 'flatten', [layers.node('GlobalAveragePool', 'avgpool', [x.name])]);
  return {
    nodes: layers.nodes,
    inputs: [{ name: 'input', type: DataType.float, dims: ['batch', channels, 'height', 'width'] }],
    outputs: [
      {
        name: layers.linear('logits', { ...x, name: pooled }, classes),
        type: DataType.float,
        dims: ['batch', classes],
      },
    ],
    weights: layers.weights,
    constants: new Map(),
  };
}
