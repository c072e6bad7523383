// Scores a model from `sealring train --export` on Fashion-MNIST with onnxruntime-node alone.
//   node examples/score-onnx.js model.onnx [folder of IDX files]
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';

// ONNX Runtime reports to its maker unless this is set before it loads.
process.env.ORT_DISABLE_TELEMETRY ??= '1';
const ort = await import('onnxruntime-node').then((module) => module.default);

const [modelPath, folder = '/usr/share/datasets/fashion-mnist'] = process.argv.slice(2);
const images = gunzipSync(readFileSync(join(folder, 't10k-images-idx3-ubyte.gz')));
const labels = gunzipSync(readFileSync(join(folder, 't10k-labels-idx1-ubyte.gz'))).subarray(8);
const [height, width] = [images.readUInt32BE(8), images.readUInt32BE(12)];
const pixels = Float32Array.from(images.subarray(16), (byte) => byte / 255);

const session = await ort.InferenceSession.create(modelPath);
let correct = 0;
for (let first = 0; first < labels.length; first += 100) {
  const count = Math.min(100, labels.length - first);
  const data = pixels.subarray(first * height * width, (first + count) * height * width);
  const outputs = await session.run({ [session.inputNames[0]]: new ort.Tensor(data, [count, 1, height, width]) });
  const { data: logits, dims } = outputs[session.outputNames[0]];
  for (let i = 0; i < count; i++) {
    const row = logits.subarray(i * dims[1], (i + 1) * dims[1]);
    if (row.indexOf(Math.max(...row)) === labels[first + i]) correct++;
  }
}
console.log(`accuracy ${correct / labels.length} (${correct} of ${labels.length})`);
