/** Finds each of a model's tensors in a file that has it under another name. */
import type { Safetensors } from './safetensors.js';

/** What `DataParallel`, `torch.compile`, FSDP and activation checkpointing add to the names of the module they wrap. */
const WRAPPERS = /(?<=^|\.)(module|_orig_mod|_fsdp_wrapped_module|_checkpoint_wrapped_module)\./g;
/** Lightning puts `model.` first. */
const unwrap = (name: string): string => name.replace(WRAPPERS, '').replace(/^(model\.)+/, '');

const isOutputLayer = (name: string): boolean => /(^|\.)(lm_head|embed_out)\.weight$/.test(name);
const isEmbedding = (name: string): boolean => /(emb|wte|tok|shared)[^.]*\.weight$/i.test(name);

/** The name in the file of each tensor that the file has. Adds to `notes` what was guessed. */
export function namesInFile(
  shapes: ReadonlyMap<string, readonly number[]>,
  { tensors, metadata }: Safetensors,
  notes: string[],
): Map<string, string> {
  // The file holds a tied weight once. `safetensors.torch.save_model` records its other names in the metadata.
  const aliases = Object.entries(metadata).filter(([alias, name]) => !tensors.has(alias) && tensors.has(name));
  const stored = new Map([...[...tensors.keys()].map((name): [string, string] => [name, name]), ...aliases]);
  const unwrapped = new Map<string, string[]>();
  for (const [alias, name] of stored) unwrapped.set(unwrap(alias), [...(unwrapped.get(unwrap(alias)) ?? []), name]);
  const only = (names: readonly string[] = []): string | undefined => (names.length === 1 ? names[0] : undefined);

  const tiedTo = (name: string, shape: readonly number[]): string | undefined => {
    const isPartner = isOutputLayer(name) ? isEmbedding : isEmbedding(name) ? isOutputLayer : () => false;
    const partner = only(
      [...tensors.keys()].filter((each) => isPartner(each) && `${tensors.get(each)?.shape}` === `${shape}`),
    );
    if (partner) notes.push(`${name} is not in the file, and is taken to be tied to ${partner}`);
    return partner;
  };
  return new Map(
    [...shapes].flatMap(([name, shape]): [string, string][] => {
      const found = stored.get(name) ?? only(unwrapped.get(unwrap(name))) ?? tiedTo(name, shape);
      return found === undefined ? [] : [[name, found]];
    }),
  );
}
