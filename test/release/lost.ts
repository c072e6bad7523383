/**
 * `Lost<Old, New>` is the path of everything that type `Old` has and `New` lacks, or `never`. Plain assignability
 * will not do: it misses a dropped optional field, and it refuses an added one wherever the type is a parameter.
 */
export type Lost<Old, New, Path extends string, Depth extends 0[] = []> = Depth['length'] extends 5
  ? never
  : unknown extends Old
    ? never
    : unknown extends New
      ? never
      : Old extends Opaque
        ? Old extends New | Harmless<Path>
          ? never
          : `${Path}: ${Old extends string | number | boolean ? Old : 'a former type'}`
        : LostInside<Old, Exclude<New, Opaque>, Path, [...Depth, 0]>;

/** A result may stop being `undefined`; an option may not. */
type Harmless<Path> = Path extends `${string}()${string}` ? undefined : never;
type OfTensorFlow = { getClassName(): string } | { dataId: object };
type Opaque = string | number | bigint | boolean | undefined | null | ArrayBufferView | OfTensorFlow;
type Call<Arguments extends readonly unknown[], Result> =
  ((...args: Arguments) => Result) | (abstract new (...args: Arguments) => Result);

/** Where `New` is a union, one member that lacks nothing is enough. */
type LostInside<Old, New, Path extends string, Depth extends 0[]> = [New] extends [never]
  ? Old extends void
    ? never
    : Path
  : true extends (New extends unknown ? ([LostParts<Old, New, Path, Depth>] extends [never] ? true : never) : never)
    ? never
    : LostParts<Old, New, Path, Depth>;

type LostParts<Old, New, Path extends string, Depth extends 0[]> =
  Old extends Call<infer OldArguments, infer OldResult>
    ? New extends Call<infer NewArguments, infer NewResult>
      ? LostArguments<OldArguments, NewArguments, Path, Depth> | Lost<OldResult, NewResult, `${Path}()`, Depth>
      : Path
    : Old extends Promise<infer OldValue>
      ? New extends Promise<infer NewValue>
        ? Lost<OldValue, NewValue, Path, Depth>
        : Path
      : Old extends Iterable<infer OldItem>
        ? New extends Iterable<infer NewItem>
          ? Lost<OldItem, NewItem, `${Path}[]`, Depth>
          : Path
        : {
            [Key in keyof Old & string]: Key extends keyof New
              ? Lost<Old[Key], New[Key], `${Path}.${Key}`, Depth>
              : `${Path}.${Key}`;
          }[keyof Old & string];

type LostArguments<
  Old extends readonly unknown[],
  New extends readonly unknown[],
  Path extends string,
  Depth extends 0[],
> =
  | (Old['length'] extends New['length'] ? never : `${Path}: a former number of arguments`)
  | {
      [At in keyof Old & `${number}`]: At extends keyof New ? Lost<Old[At], New[At], `${Path}(${At})`, Depth> : never;
    }[keyof Old & `${number}`];
