/** What an MPI library exports, read from its symbols and from its header. */

export interface Parameter {
  /** As in `const int *`. An array counts as a pointer. */
  type: string;
  name: string;
}

export interface MpiFunction {
  name: string;
  /** Whether it has a second name that begins with P. */
  isProfiled: boolean;
  /** Missing if the header does not declare it, or not in a way that a wrapper can forward. */
  parameters?: Parameter[];
}

function parametersOf(list: string): Parameter[] | undefined {
  if (/^\s*(void)?\s*$/.test(list)) return [];
  if (/\.\.\.|\[\d/.test(list)) return undefined;
  return list.split(',').map((text, at) => {
    const words: string[] = text.match(/\w+|\*|\[/g) ?? [];
    const names = words.filter((word) => /\w/.test(word) && word !== 'const');
    // A parameter need not have a name.
    const own = names.length > 1 ? words.lastIndexOf(names[names.length - 1]) : -1;
    const type = words.filter((_, place) => place !== own).map((word) => (word === '[' ? '*' : word));
    return { type: type.join(' '), name: `a${at}` };
  });
}

/** `symbols` is the output of `nm -D --defined-only`, and `header` the preprocessed mpi.h. */
export function exportedFunctions(symbols: string, header: string): MpiFunction[] {
  const exported = new Set(Array.from(symbols.matchAll(/ [TWi] ((?:P?MPIX?|QMPI)_\w+)/g), ([, name]) => name));
  const declarations = header.matchAll(/\bint\s+(MPIX?_\w+)\s*\(([^()]*)\)/g);
  const declared = new Map(Array.from(declarations, ([, name, list]) => [name, parametersOf(list)]));
  const names = new Set([...exported].map((name) => name.replace(/^P/, '')));
  return [...names]
    .sort()
    .map((name) => ({ name, isProfiled: exported.has(`P${name}`), parameters: declared.get(name) }));
}
