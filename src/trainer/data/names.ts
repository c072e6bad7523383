/** Reads the split from the name of a file, a folder or an array, in the spellings that data sets use. */

export type Split = 'training' | 'test' | 'validation';

const SPLIT_WORDS: [Split, string[]][] = [
  ['test', ['test', 'testing', 't10k']],
  ['validation', ['val', 'valid', 'validation', 'eval', 'evaluation', 'dev', 'holdout']],
  ['training', ['train', 'training']],
];
const ALL_SPLIT_WORDS = SPLIT_WORDS.flatMap(([, words]) => words);
const RUN_TOGETHER = new RegExp(`^([xy]?)(${ALL_SPLIT_WORDS.join('|')})([xy]|set|data|dataset|images|labels|\\d*)$`);

/** `X_train`, `trainY`, `trainset` and `val2017` each give two words, in small letters. */
export function wordsOf(name: string): string[] {
  return name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[^\p{L}\p{N}]+/u)
    .flatMap((word) => RUN_TOGETHER.exec(word)?.slice(1) ?? word)
    .filter((word) => word !== '');
}

export function splitOf(name: string): Split | undefined {
  const words = wordsOf(name);
  return SPLIT_WORDS.find(([, spellings]) => spellings.some((word) => words.includes(word)))?.[0];
}

/** What a name says beside its split, so that `input_ids_test` and `train_input_ids` are equal. */
export function withoutSplit(name: string): string {
  return wordsOf(name)
    .filter((word) => !ALL_SPLIT_WORDS.includes(word))
    .join(' ');
}

/** The first few of many names, for a message. */
export function listed(names: readonly (string | number)[], most = 8): string {
  const rest = names.length > most ? ` and ${names.length - most} more` : '';
  return `${names.slice(0, most).join(', ')}${rest}`;
}

/** An order of names that is the same on every host, whatever its language. */
export const byCodePoints = (a: string, b: string): number => (a < b ? -1 : Number(a > b));
