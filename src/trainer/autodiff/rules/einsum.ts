/** The gradient of an Einsum's operand is another Einsum, of the output's gradient and the other operands. */
import { type Dims, range, stringAttribute } from '../../onnx/graph.js';
import { type Rules, type Site, sumTo } from '../rule.js';

const LETTERS = [...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'];

/** The equation with its output written out, and with letters in place of `...`. */
function spelledOut(equation: string, ranks: Dims): { operands: string[]; output: string; spare: string[] } {
  const [left, right] = equation.replace(/\s/g, '').split('->');
  const terms = left.split(',');
  const spare = LETTERS.filter((letter) => !equation.includes(letter));
  const hidden = terms.map((term, i) => (term.includes('...') ? ranks[i] - (term.length - 3) : 0));
  const dots = spare.splice(0, Math.max(...hidden)).join('');
  const single = LETTERS.filter((letter) => left.split(letter).length === 2).sort();
  return {
    operands: terms.map((term, i) => term.replace('...', dots.slice(dots.length - hidden[i]))),
    output: (right ?? `...${single.join('')}`).replace('...', dots),
    spare,
  };
}

function einsumGradient({ g, node, dy, input, inputShape, outputShape }: Site, index: number): string {
  const all = range(node.inputs.length);
  const ranks = all.map((i) => inputShape(i).length);
  const { operands, output, spare } = spelledOut(stringAttribute(node, 'equation', ''), ranks);
  const factors = [
    { term: output, value: dy, dims: outputShape() },
    ...all.filter((i) => i !== index).map((i) => ({ term: operands[i], value: input(i), dims: inputShape(i) })),
  ];
  const sizeOf = (letter: string): number =>
    Math.max(0, ...factors.map(({ term, dims }) => dims[term.indexOf(letter)] ?? 0));

  const wanted = [...operands[index]].map((letter, axis, letters) => {
    const size = inputShape(index)[axis];
    if (letters.indexOf(letter) < axis) {
      // A repeated letter reads a diagonal, and only that gets a gradient.
      const twin = spare.pop() as string;
      factors.push({ term: letter + twin, value: g.op('EyeLike', [g.filled(0, [size, size])]), dims: [size, size] });
      return twin;
    }
    // Along an axis that only this operand has, every element gets the same.
    if (sizeOf(letter) < size) factors.push({ term: letter, value: g.filled(1, [size]), dims: [size] });
    return letter;
  });
  const equation = `${factors.map(({ term }) => term).join(',')}->${wanted.join('')}`;
  const values = factors.map(({ value }) => value);
  return sumTo(g, g.op('Einsum', values, { equation }), wanted.map(sizeOf), inputShape(index));
}

export const einsumRules: Rules = { Einsum: einsumGradient };
