/** Tells the folders of a training set and a test set from the folders of classes. */
import { basename, join } from 'node:path';
import { badFile } from '../../files.js';
import { list, listWhole } from '../listing.js';
import { listed, type Split, splitOf, withoutSplit } from '../names.js';
import type { DataSettings } from '../options.js';
import { IMAGE } from './decode.js';

export interface SplitFolders {
  train: string;
  test: string | undefined;
}

const NAME_THEM = 'give the two folders to --data and --test-data';
/**
 * The only names of a test folder that state version 1 knew. A run that held out a tenth for lack of one must keep its
 * training set.
 */
const VERSION_1_TEST = /^(test(ing)?|val(id(ation)?)?)$/i;

/** Archives often wrap a folder in another, as in `seg_train/seg_train/`. */
export function unwrap(folder: string): string {
  const { files, folders } = listWhole(folder);
  const inner = folders.length === 1 && !files.some((name) => IMAGE.test(name)) ? join(folder, folders[0]) : undefined;
  return inner && list(inner).folders.length > 0 ? unwrap(inner) : folder;
}

/** `train` and `test_set` can only be splits, while `bullet train` and `test tube` may be classes. */
export const isPlainSplit = (name: string): boolean =>
  splitOf(name) !== undefined && /^(set|data|dataset|images|imgs|\d*)$/.test(withoutSplit(name));

export function findSplitFolders(given: string, settings: DataSettings, notes: string[]): SplitFolders {
  const root = unwrap(given);
  const { folders } = listWhole(root);
  const innerOf = (name: string): string[] => list(unwrap(join(root, name))).folders;
  const named = (split: Split): string[] => folders.filter((name) => splitOf(name) === split);
  // Without folders inside it, "train" is a class, beside "bus" and "car", and "test" holds unlabelled images.
  const withFolders = (split: Split): string[] => named(split).filter((name) => innerOf(name).length > 0);
  const only = (names: string[], split: string): string | undefined => {
    if (names.length > 1)
      throw badFile(root, `both ${names[0]} and ${names[1]} could be the ${split} set: ${NAME_THEM}`);
    return names[0];
  };
  const isFew = folders.filter((name) => !splitOf(name)).length <= 2;
  const training = withFolders('training').filter((name) => isFew || isPlainSplit(name));
  const train =
    settings.classes === folders.length && training.some((name) => innerOf(name).length !== settings.classes)
      ? undefined
      : only(training, 'training');
  const ownTest = settings.testData && unwrap(settings.testData);
  if (train === undefined) {
    if (settings.classes === undefined) checkAreClasses(root, folders, isFew);
    return { train: root, test: ownTest };
  }
  const testOf = (split: Split): string | undefined =>
    only(
      withFolders(split).filter((name) => !settings.version1Rules || VERSION_1_TEST.test(name)),
      'test',
    );
  const test = ownTest ? undefined : (testOf('test') ?? testOf('validation'));
  const unused = folders.filter((name) => name !== train && name !== test && unwrap(join(root, name)) !== ownTest);
  const classes = new Set(innerOf(train));
  const doubtful =
    ownTest || test || settings.version1Rules
      ? undefined
      : unused.find((name) => innerOf(name).some((inner) => classes.has(inner)));
  if (doubtful)
    throw badFile(join(root, doubtful), `has the classes of ${train}, and may be the test set: ${NAME_THEM}`);
  if (unused.length > 0) notes.push(`not used: ${listed(unused.map((name) => join(root, name)))}`);
  return { train: unwrap(join(root, train)), test: ownTest || (test && unwrap(join(root, test))) };
}

/** Refuses folders of splits that would be taken for classes, as the accuracy would then mean nothing. */
function checkAreClasses(root: string, folders: string[], isFew: boolean): void {
  const goOn = `; if the folders are classes, give --classes ${folders.length}`;
  const others = folders.filter((name) => (splitOf(name) ?? 'training') !== 'training');
  const trainName = folders.find((name) => splitOf(name) === 'training');
  const split = others.find((name) => isPlainSplit(name) || (isFew && trainName !== undefined));
  if (split) {
    const names = trainName ? `${trainName} and ${split} look like splits` : `${split} looks like a split`;
    const layout = `sort the images into a folder for each class, as in ${trainName ?? 'train'}/cat/ and ${split}/cat/`;
    throw badFile(root, `${names}, not like classes: ${layout}${goOn}`);
  }
  if (folders.length < 2) return;
  const inner = list(join(root, folders[0])).folders;
  if (inner.length < 2 || !folders.every((name) => list(join(root, name)).folders.join('/') === inner.join('/')))
    return;
  const remedy = inner.some(splitOf) ? `put the splits above the classes, as in ${inner[0]}/${folders[0]}/` : NAME_THEM;
  throw badFile(
    root,
    `${listed(folders)} in ${basename(root)} all hold ${listed(inner)}, so either could be the classes: ${remedy}${goOn}`,
  );
}
