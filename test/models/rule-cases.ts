/** At least one case for each gradient rule. A bare shape stands for a parameter of that shape. */
import {
  type Attributes,
  DataType,
  type Dims,
  floatTensor,
  intTensor,
  type Tensor,
  tensorOf,
} from '../../src/trainer/onnx/graph.js';
import { spacedTensor } from './graphs.js';

export type Operand = Dims | { parameter: Tensor } | { fixed: Tensor } | null;
export type Case = [op: string, operands: Operand[], attributes?: Attributes, outputs?: number];

const ints = (...values: number[]): Operand => ({ fixed: intTensor(values) });
const scalar = (value: number): Operand => ({ fixed: floatTensor([value], []) });
const flags = (values: number[], dims: Dims): Operand => ({
  fixed: tensorOf(DataType.bool, Uint8Array.from(values), dims),
});
const within = (low: number, high: number, dims: Dims) => ({
  parameter: spacedTensor(`${low} ${high}`, dims, low, high),
});
const above0 = (...dims: number[]) => within(0.5, 2, dims);
const float = (value: number) => ({ float: value });
const each = (ops: string, operands: Operand[], attributes?: Attributes): Case[] =>
  ops.split(' ').map((op) => [op, operands, attributes]);
const norm = (dims: Dims): Operand[] => [dims, [dims[1]], [dims[1]], within(-1, 1, [dims[1]]), above0(dims[1])];

const IMAGE = [2, 3, 7, 6];
const END = 2 ** 40;

const elementwise: Case[] = [
  ...each('Relu LeakyRelu Elu Celu Selu Sigmoid Tanh Softplus Softsign Mish Gelu Softmax LogSoftmax', [[3, 5]]),
  ...each('Neg Abs Exp Sin Cos Erf Identity Dropout', [[3, 5]]),
  ...each('HardSigmoid HardSwish', [within(-5, 5, [3, 7])]),
  ...each('LeakyRelu Elu Celu Selu HardSigmoid', [[3, 5]], { alpha: float(0.4) }),
  ...each('Softmax LogSoftmax', [[2, 3, 4]], { axis: 1 }),
  ...each('Sqrt Reciprocal Log', [above0(3, 5)]),
  ['Gelu', [[3, 5]], { approximate: 'tanh' }],
  [
    'PRelu',
    [
      [2, 3, 4],
      [3, 1],
    ],
  ],
  ['Clip', [[3, 5], scalar(-0.5), scalar(1)]],
  ['Clip', [[3, 5], null, scalar(1)]],
  ['Clip', [[3, 5], scalar(0)]],
  ['CastLike', [[3], scalar(0)]],
  ['Cast', [[3]], { to: DataType.float }],
  ['Dropout', [[4, 6], scalar(0.3), flags([1], [])]],
  ...each('Add Sub Mul', [
    [2, 1, 4],
    [3, 1],
  ]),
  ...each('Add Mul', [[2, 3], []]),
  ['Div', [[2, 1, 4], above0(3, 1)]],
  ['Pow', [above0(2, 3), [3]]],
  ['Pow', [[2, 3], ints(3)]],
  ...each('Sum Mean', [[2, 3], [3], [2, 1]]),
  ...each('Max Min', [[4, 4], within(-1, 1.2, [4])]),
  ['Where', [flags([1, 0, 0, 1, 1, 0], [2, 3]), [3], [2, 1]]],
];

const products: Case[] = [
  ['Gemm', [[3, 4], [4, 5], [5]], { alpha: float(0.7), beta: float(1.5) }],
  [
    'Gemm',
    [
      [4, 3],
      [4, 5],
      [3, 1],
    ],
    { transA: 1 },
  ],
  [
    'Gemm',
    [
      [3, 4],
      [5, 4],
    ],
    { transB: 1 },
  ],
  [
    'Gemm',
    [
      [4, 3],
      [5, 4],
      [3, 5],
    ],
    { transA: 1, transB: 1 },
  ],
  [
    'MatMul',
    [
      [2, 3, 4],
      [4, 5],
    ],
  ],
  [
    'MatMul',
    [
      [2, 1, 3, 4],
      [3, 4, 2],
    ],
  ],
  [
    'MatMul',
    [
      [3, 4],
      [2, 4, 5],
    ],
  ],
  ['MatMul', [[4], [2, 4, 5]]],
  ['MatMul', [[2, 3, 4], [4]]],
  ['Conv', [IMAGE, [4, 3, 3, 3], [4]], { pads: [1, 1, 1, 1] }],
  ['Conv', [IMAGE, [4, 3, 3, 2]], { pads: [2, 0, 1, 3], strides: [2, 3] }],
  ['Conv', [IMAGE, [2, 3, 2, 3]], { pads: [0, 2, 4, 1], dilations: [3, 2] }],
  ['Conv', [IMAGE, [5, 3, 1, 1]]],
  ['Conv', [IMAGE, [5, 3, 1, 1]], { strides: [2, 2] }],
  ['Conv', [IMAGE, [6, 1, 3, 3], [6]], { group: 3, pads: [1, 1, 1, 1], strides: [2, 2] }],
  ['Conv', [IMAGE, [2, 3, 2, 3]], { auto_pad: 'SAME_UPPER', strides: [1, 2] }],
  ['Conv', [IMAGE, [2, 3, 2, 3]], { auto_pad: 'SAME_LOWER', strides: [1, 2] }],
  [
    'Conv',
    [
      [2, 8, 2, 2],
      [6, 4, 3, 3],
    ],
    { group: 2, pads: [1, 1, 1, 1] },
  ],
  [
    'Conv',
    [
      [3, 8, 1, 1],
      [6, 8, 3, 3],
    ],
    { pads: [1, 1, 1, 1] },
  ],
  [
    'Conv',
    [
      [3, 8, 2, 2],
      [9, 8, 1, 1],
    ],
  ],
  [
    'Conv',
    [
      [2, 3, 9],
      [4, 3, 3],
    ],
    { strides: [2], dilations: [2] },
  ],
  [
    'Conv',
    [
      [1, 2, 4, 3, 5],
      [3, 2, 2, 3, 2],
    ],
    { pads: [1, 1, 0, 0, 1, 1], strides: [1, 1, 2] },
  ],
  ['Conv', [[2, 3, 23, 20], [4, 3, 1, 1], [4]], { strides: [2, 2] }],
  ['Conv', [IMAGE, [4, 3, 1, 1], [4]], { strides: [3, 1] }],
  [
    'Conv',
    [
      [2, 3, 11, 10],
      [4, 3, 1, 1],
    ],
  ],
];

const statistics: Case[] = [
  ['BatchNormalization', norm([3, 2, 3, 2]), { training_mode: 1 }, 3],
  ['BatchNormalization', norm([2, 2, 20, 21]), { training_mode: 1 }, 3],
  ['BatchNormalization', norm([5, 3]), { training_mode: 1, epsilon: float(0.1) }, 3],
  ['BatchNormalization', norm([3, 2, 4])],
  ['LayerNormalization', [[2, 3, 5], [5], [5]]],
  [
    'LayerNormalization',
    [
      [2, 3, 4],
      [3, 4],
    ],
    { axis: 1, epsilon: float(0.1) },
  ],
  ['InstanceNormalization', [[2, 3, 5], [3], [3]]],
  ...each('MaxPool AveragePool', [IMAGE], { kernel_shape: [3, 3], strides: [2, 2], pads: [1, 1, 1, 1] }),
  ...each('MaxPool AveragePool', [IMAGE], { kernel_shape: [2, 3], strides: [2, 2], ceil_mode: 1 }),
  ...each('MaxPool AveragePool', [IMAGE], { kernel_shape: [2, 2], dilations: [2, 1], strides: [3, 4] }),
  ...each('MaxPool AveragePool', [IMAGE], { kernel_shape: [2, 3], strides: [2, 2], auto_pad: 'SAME_UPPER' }),
  ...each('MaxPool AveragePool', [[2, 2, 9]], { kernel_shape: [3], strides: [2] }),
  [
    'AveragePool',
    [IMAGE],
    { kernel_shape: [3, 3], strides: [2, 2], pads: [1, 1, 1, 1], count_include_pad: 1, ceil_mode: 1 },
  ],
  ...each('GlobalAveragePool GlobalMaxPool', [[2, 3, 2, 3]]),
  ...[0, 1].flatMap((keepdims) =>
    each(
      'ReduceSum ReduceMean ReduceMax ReduceMin ReduceSumSquare ReduceL1 ReduceL2 ReduceLogSumExp',
      [[2, 3, 4], ints(0, -1)],
      { keepdims },
    ),
  ),
  ['ReduceMean', [above0(2, 3)]],
  ['ReduceSum', [[2, 3]], { noop_with_empty_axes: 1 }],
];

const movement: Case[] = [
  ['Reshape', [[2, 3, 4], ints(0, -1, 2)]],
  ['Flatten', [[2, 3, 4]], { axis: 2 }],
  ['Squeeze', [[2, 1, 4], ints(1)]],
  ['Unsqueeze', [[2, 4], ints(-1)]],
  ['Transpose', [[2, 3, 4]], { perm: [1, 2, 0] }],
  ['Transpose', [[2, 3, 4]]],
  ['Expand', [[3, 1], ints(2, 1, 4)]],
  ['Tile', [[2, 3], ints(3, 2)]],
  [
    'Concat',
    [
      [2, 1],
      [2, 3],
      [2, 2],
    ],
    { axis: -1 },
  ],
  ['Split', [[2, 6], ints(1, 3, 2)], { axis: 1 }, 3],
  ['Slice', [[4, 5], ints(1, -3), ints(3, END)]],
  ['Slice', [[4, 7], ints(END, 1), ints(-END, 4), ints(-1, 0), ints(-2, 2)]],
  ['Pad', [[3, 4], ints(1, -1, 2, 1), scalar(0.5)]],
  ['Pad', [[3, 4], ints(1, 2), null, ints(-1)]],
  ...['reflect', 'edge', 'wrap'].map((mode): Case => ['Pad', [[2, 3, 4], ints(0, 2, 1, 0, 1, 3)], { mode }]),
  ['Gather', [[3, 4, 2], { fixed: intTensor([0, -1, 3, 1], [2, 2]) }], { axis: 1 }],
  ['Gather', [[3, 4], { fixed: intTensor([1], []) }]],
];

const scales = (...values: number[]): Operand => ({ fixed: floatTensor(values) });
/** Shapes are written as `2x3`, to keep a case on its line. */
const shapes = (text: string): Dims[] => text.split(' ').map((shape) => shape.split('x').map(Number));
const einsum = (equation: string, operands: string): Case => ['Einsum', shapes(operands), { equation }];
const transposed = (operands: string, attributes: Attributes): Case => ['ConvTranspose', shapes(operands), attributes];
const resize = (mode: string, coordinates: string, more: Attributes = {}): Case[] => {
  const attributes = { mode, coordinate_transformation_mode: coordinates, ...more };
  return [
    ['Resize', [[1, 2, 4, 5], null, scales(1, 1, 2, 1.5)], attributes],
    ['Resize', [[1, 2, 4, 5], null, null, ints(1, 2, 7, 3)], attributes],
  ];
};

const dense: Case[] = [
  transposed('2x3x4x3 3x2x2x2 2', { strides: [2, 2] }),
  transposed('2x4x3x3 4x3x3x3 6', { group: 2, strides: [2, 3], pads: [1, 0, 1, 2], output_padding: [1, 2] }),
  transposed('2x2x4x4 2x3x3x2', { dilations: [2, 3], pads: [1, 1, 0, 0] }),
  transposed('1x2x3x4 2x3x3x4', { strides: [2, 2], auto_pad: 'SAME_UPPER' }),
  transposed('1x2x3x4 2x3x3x4', { strides: [2, 2], auto_pad: 'SAME_LOWER' }),
  transposed('1x2x3x3 2x2x3x3', { strides: [2, 2], output_shape: [6, 7] }),
  transposed('2x2x5 2x3x4', { strides: [3], pads: [1, 2] }),
  ...resize('nearest', 'asymmetric', { nearest_mode: 'floor' }),
  ...resize('nearest', 'half_pixel'),
  ...resize('linear', 'pytorch_half_pixel'),
  ...resize('linear', 'align_corners'),
  ...resize('linear', 'half_pixel', { antialias: 1 }),
  ...resize('cubic', 'half_pixel'),
  ['Resize', [[2, 2, 5], null, scales(2)], { axes: [-1] }],
  ...['DCR', 'CRD'].map((mode): Case => ['DepthToSpace', [[2, 8, 2, 3]], { blocksize: 2, mode }]),
  ['SpaceToDepth', [[2, 2, 4, 6]], { blocksize: 2 }],
  einsum('bhqd,bhkd->bhqk', '2x2x3x4 2x2x5x4'),
  einsum('...ij, ...jk -> ...ik', '2x3x2x4 1x3x4x2'),
  einsum('kj,ji', '2x3 3x4'),
  einsum('ij,k->i', '3x4 2'),
  einsum('iij,j,ik->k', '3x3x2 2 3x4'),
  ['LRN', [[2, 6, 2, 3]], { size: 3, alpha: float(0.5), beta: float(0.75), bias: float(2) }],
  ['GatherElements', [[3, 4], { fixed: intTensor([0, 0, -1, 2, 1, 1], [3, 2]) }], { axis: 1 }],
  ['Trilu', [[2, 3, 4]], { upper: 0 }],
  ['Trilu', [[3, 4], { fixed: intTensor([1], []) }]],
];

export const CASES: Case[] = [...dense, ...elementwise, ...products, ...statistics, ...movement];
