/** Tells when a file was exported in evaluation mode, so that its batch normalisation will not follow the data. */
import { floatsOf, type Graph, intAttribute, type Node } from './graph.js';
import { isFolded } from './twins.js';

const ADVICE = 'export it with dynamo=False, training=torch.onnx.TrainingMode.TRAINING and do_constant_folding=False';

/** PyTorch's older exporter renames a kernel that it folds a normalisation into; the newer one adds a bias to it. */
const isFoldedConv = ({ op, inputs: [, kernel, bias] }: Node): boolean =>
  op === 'Conv' && bias !== undefined && ((isFolded(kernel) && isFolded(bias)) || bias === `${kernel}_bias`);

export function noteEvaluationMode(graph: Graph, fromPyTorch: boolean, notes: string[]): void {
  const holdsOnly = (name: string, wanted: number): boolean => {
    const tensor = graph.weights.get(name);
    return tensor !== undefined && floatsOf(tensor).every((value) => value === wanted);
  };
  const fixed = graph.nodes.filter(
    (node) => node.op === 'BatchNormalization' && !intAttribute(node, 'training_mode', 0),
  );
  const folded = fromPyTorch ? graph.nodes.filter(isFoldedConv) : [];
  const count = fixed.length + folded.length;
  if (count === 0) return;
  // A convolution with a bias of its own hands that on when it is folded, and then nothing shows that it is untrained.
  const untrained =
    fixed.every(({ inputs }) => holdsOnly(inputs[3], 0) && holdsOnly(inputs[4], 1)) &&
    (fixed.length > 0 || folded.some(({ inputs }) => holdsOnly(inputs[2], 0)));
  const state = folded.length > 0 ? 'folded into convolutions' : 'frozen';
  const found = `its batch normalisation is ${state} (${count} ${count === 1 ? 'layer' : 'layers'})`;
  notes.push(
    untrained
      ? `the model looks untrained but was exported in evaluation mode: ${found}, so it may learn nothing; ${ADVICE}`
      : `the model was exported in evaluation mode: ${found}, which suits fine-tuning; to train from scratch, ${ADVICE}`,
  );
}
