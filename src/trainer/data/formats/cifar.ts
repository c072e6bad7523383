import { join } from 'node:path';
import { badFile, readWhole } from '../../files.js';
import { type Data, type Dataset, makeData } from '../dataset.js';

const CLASS_NAMES = ['airplane', 'automobile', 'bird', 'cat', 'deer', 'dog', 'frog', 'horse', 'ship', 'truck'];
const CLASSES = CLASS_NAMES.length;
const RECORD_BYTES = 1 + 3 * 32 * 32;
const TRAINING_FILE = /^data_batch(_\d+)?\.bin$/i;
const TEST_FILE = /^test_batch\.bin$/i;

export function isCifarFile(name: string): boolean {
  return TRAINING_FILE.test(name) || TEST_FILE.test(name);
}

export function isCifarTrainingFile(name: string): boolean {
  return TRAINING_FILE.test(name);
}

/** Reads the binary version of CIFAR-10, in which a record is a label and three planes of 32 × 32 bytes. */
export function readCifar(folder: string, names: string[]): Data {
  const read = (pattern: RegExp): Dataset | undefined => {
    const paths = names.filter((name) => pattern.test(name)).map((name) => join(folder, name));
    return paths.length > 0 ? readCifarFiles(paths, folder) : undefined;
  };
  return { ...makeData(read(TRAINING_FILE) as Dataset, read(TEST_FILE), CLASSES), classNames: CLASS_NAMES };
}

export function readCifarFiles(paths: string[], source: string): Dataset {
  const records = Buffer.concat(paths.map(readRecords));
  const count = records.length / RECORD_BYTES;
  return {
    count,
    source,
    shape: [3, 32, 32],
    labels: Int32Array.from({ length: count }, (_, index) => records[index * RECORD_BYTES]),
    read: (index) => records.subarray(index * RECORD_BYTES + 1, (index + 1) * RECORD_BYTES),
  };
}

function readRecords(path: string): Buffer {
  const bytes = readWhole(path);
  if (bytes.length === 0) throw badFile(path, 'is empty');
  if (bytes.length % RECORD_BYTES !== 0) {
    throw badFile(path, `is truncated or not CIFAR-10: ${bytes.length} bytes are not whole records of ${RECORD_BYTES}`);
  }
  for (let at = 0; at < bytes.length; at += RECORD_BYTES) {
    if (bytes[at] < CLASSES) continue;
    throw badFile(path, `record ${at / RECORD_BYTES} has label ${bytes[at]}, but CIFAR-10 has classes 0 to 9`);
  }
  return bytes;
}
