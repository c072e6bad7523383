/** Decides what stored values are divided by, so that training and test examples reach the model alike. */
import { product, type Range, rangeOf, rangeText } from '../../arrays.js';
import { badFile } from '../../files.js';
import type { StoredArray } from '../formats/stored-array.js';
import type { DataSettings } from '../options.js';

type Measured = StoredArray & Range;

/** A row of fewer whole numbers is more likely a table of measurements than a flattened image. */
const FEWEST_PIXELS = 16;
/** Normalised values stay within a few standard deviations. */
const NORMALISED = 10;

const isFloat = ({ type }: StoredArray): boolean => type.startsWith('f');
const fitsBytes = ({ least, most }: Range): boolean => least >= 0 && most <= 255;
const fillsBytes = (range: Range): boolean => fitsBytes(range) && range.most >= 128;

/** Bytes are often saved in a wider type, as NumPy's default is int64. Zeros and ones are flags, in any type. */
function holdsBytes(array: Measured): boolean {
  if (isFloat(array) || !fitsBytes(array) || array.most <= 1) return false;
  const isFlatImage = fillsBytes(array) && product(array.shape.slice(1)) >= FEWEST_PIXELS;
  return array.type === 'u1' || array.shape.length > 2 || isFlatImage;
}

/** Undefined if the two sets cannot be brought to one range. */
function guess([train, test = train]: Measured[]): [number, number] | undefined {
  const pair = [train, test];
  const floats = pair.find(isFloat);
  const bytes = floats ? pair.find(holdsBytes) : holdsBytes(train) ? train : undefined;
  if (!bytes) {
    const isSmall = ({ least, most }: Range): boolean => Math.max(-least, most) <= NORMALISED;
    const areImages = product(train.shape.slice(1)) >= FEWEST_PIXELS;
    return areImages && pair.some(isSmall) && pair.some(fillsBytes) ? undefined : [1, 1];
  }
  if (!floats) return fitsBytes(test) && (test.most > 1 || !fillsBytes(train)) ? [255, 255] : undefined;
  if (floats.least >= 0 && floats.most <= 1) return floats === train ? [1, 255] : [255, 1];
  return fitsBytes(floats) && floats.most > bytes.most / 4 ? [255, 255] : undefined;
}

/** One divisor for each of `splits`, which are the training examples and maybe the test examples. */
export function chooseDivisors(
  splits: StoredArray[],
  { divideBy, version1Rules, isIdx }: DataSettings & { isIdx: boolean },
  notes: string[],
): number[] {
  if (divideBy !== undefined) return splits.map(() => divideBy);
  if (version1Rules) {
    notes.push('the values are scaled as they were when this run began, under an older Sealring');
    return splits.map(({ type, shape }) => (type === 'u1' && (isIdx || shape.length > 2) ? 255 : 1));
  }
  const measured = splits.map((array) => ({ ...array, ...rangeOf(array.values) }));
  const divisors = guess(measured);
  if (divisors) return divisors;
  const [train, test] = measured;
  throw badFile(
    test.path,
    `runs from ${rangeText(test)}, but ${train.path} from ${rangeText(train)}: save both alike, ` +
      'or give --divide-by, which applies to both',
  );
}

/**
 * The divisor for new examples of a trained model. It is that of training, unless those examples were bytes and these
 * already run from 0 to 1, or the other way round. With no divisor known, it is the one that `train` would choose.
 */
export function divisorLike(
  array: StoredArray,
  { divideBy, storedAs }: { divideBy?: number; storedAs?: 'bytes' | 'fractions' },
  notes: string[],
): number {
  const measured = { ...array, ...rangeOf(array.values) };
  const areFractions = isFloat(measured) && measured.least >= 0 && measured.most <= 1;
  const fitting =
    storedAs === 'bytes' && areFractions ? 1 : storedAs === 'fractions' && holdsBytes(measured) ? 255 : divideBy;
  const divisor = fitting ?? (holdsBytes(measured) ? 255 : 1);
  if (divisor !== divideBy) {
    notes.push(
      `${array.path} runs from ${rangeText(measured)}, so it is ${divisor === 1 ? 'not scaled' : 'divided by 255'}`,
    );
  }
  return divisor;
}
