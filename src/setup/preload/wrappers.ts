/** Writes the preload library's wrappers: C++ for each function of one MPI that the table does not leave alone. */

import type { MpiFunction, Parameter } from './exports.js';
import { classify, type Wrapping } from './table.js';

type Declared = Required<MpiFunction>;

const UNKNOWN = 'Sealring does not know this function, so it may send data in clear';

const namesOf = (parameters: readonly Parameter[]): string[] => parameters.map(({ name }) => name);
const ofType = ({ parameters }: Declared, type: string): string[] =>
  namesOf(parameters.filter((parameter) => parameter.type === type));
const callOf = (callee: string, { parameters }: Declared): string => `${callee}(${namesOf(parameters).join(', ')})`;
const realCall = (fn: Declared): string => callOf(`REAL(${fn.name})`, fn);

/** Puts each buffer in braces with what describes it, up to its datatype, which makes an `Array` of them. */
function withArrays(parameters: readonly Parameter[]): string[] {
  const isBuffer = (at: number): boolean => /void \*/.test(parameters[at]?.type ?? '');
  return parameters.map(({ type, name }, at) => {
    if (isBuffer(at) && !isBuffer(at + 1)) return `{${name}`;
    return type.includes('MPI_Datatype') ? `${name}}` : name;
  });
}

/** Finds `comm`, or leaves the call to MPI. */
function chooseCarrier(fn: Declared): string[] {
  const [comm] = ofType(fn, 'MPI_Comm');
  let choice = `CommToSeal("${fn.name}", ${comm})`;
  if (!comm) choice = `CommOfMessage(${ofType(fn, 'MPI_Message *')})`;
  if (/^MPI_Allreduce(_c)?$/.test(fn.name)) choice = `CommForAllreduce("${fn.name}", ${comm}, a2, a3, a4)`;
  return [`Comm comm = ${choice};`, `if (!comm) return ${realCall(fn)};`];
}

function operationBody(fn: Declared, handler: string): string[] {
  const [request] = ofType(fn, 'MPI_Request *');
  const ending = request ? [request] : ofType(fn, 'MPI_Status *');
  const own = fn.parameters.filter(({ type }) => !/^MPI_(Comm|Info|Request \*|Status \*)$/.test(type));
  const operation = `${handler}(${[`Call{std::move(comm), ${!request}}`, ...withArrays(own)].join(', ')})`;
  const form = request ? (/_init(_c)?$/.test(fn.name) ? 'Persist' : 'Begin') : 'Run';
  return [...chooseCarrier(fn), `return ${form}(${[operation, ...ending].join(', ')});`];
}

function probeBody(fn: Declared, handler: string): string[] {
  const own = namesOf(fn.parameters.filter(({ type }) => type !== 'MPI_Comm'));
  return [...chooseCarrier(fn), `return ${handler}(Call{std::move(comm), true}, ${own.join(', ')});`];
}

function constructorBody(fn: Declared, handler: string): string[] {
  // The tag is the last integer of both functions that have one.
  const origin = handler === 'AdoptByTag' ? ofType(fn, 'int').at(-1) : ofType(fn, 'MPI_Comm')[0];
  return [`return ${handler}(${realCall(fn)}, ${origin}, ${ofType(fn, 'MPI_Comm *')});`];
}

function guardBody(fn: Declared, reason: string, handler?: string): string[] | undefined {
  const refusal = `"${fn.name}", ${JSON.stringify(reason)}`;
  const checks = [
    ...ofType(fn, 'MPI_Comm').map((comm) => `RefuseBetweenHosts(${refusal}, ${comm});`),
    ...ofType(fn, 'MPI_File').map((file) => `RefuseFileBetweenHosts(${refusal}, ${file});`),
  ];
  // No window can span hosts, since the call that would make one is refused.
  if (checks.length === 0 && fn.parameters.some(({ type }) => /^MPI_Win\b/.test(type))) return undefined;
  if (checks.length === 0) checks.push(`RefuseJobBetweenHosts(${refusal});`);
  return [...checks, `return ${handler ? callOf(handler, fn) : realCall(fn)};`];
}

function bodyOf(fn: Declared, wrapping: Wrapping, reason: string): string[] | undefined {
  switch (wrapping.as) {
    case 'operation':
      return operationBody(fn, wrapping.handler);
    case 'probe':
      return probeBody(fn, wrapping.handler);
    case 'replacement':
      return [`return ${callOf(wrapping.handler, fn)};`];
    case 'constructor':
      return constructorBody(fn, wrapping.handler);
    case 'set-up':
      return ['job.mpi_needs_progress = true;', `return ${realCall(fn)};`];
    case 'guard':
      return guardBody(fn, reason, wrapping.handler);
    default:
      return undefined;
  }
}

/** It never returns, so it can do without the function's parameters. */
function refusalOf({ name, isProfiled }: MpiFunction, reason: string): string[] {
  return [name, ...(isProfiled ? [`P${name}`] : [])].flatMap((symbol) => [
    `void Refuse_${symbol}() __asm__("${symbol}");`,
    `void Refuse_${symbol}() { Refuse("${name}", ${JSON.stringify(reason)}); }`,
  ]);
}

function wrapperOf(given: MpiFunction): string[] {
  const { name, isProfiled, parameters } = given;
  const verdict = classify(name);
  const wrapping = verdict?.wrapping ?? { as: 'guard' };
  const reason = verdict?.topic.reason ?? UNKNOWN;
  if (wrapping.as === 'none') return [];
  if (wrapping.as === 'refusal' || !parameters) return refusalOf(given, reason);
  const fn = { ...given, parameters };
  const body = bodyOf(fn, wrapping, reason);
  if (!body) return [];
  return [
    `int ${name}(${parameters.map((parameter) => `${parameter.type} ${parameter.name}`).join(', ')}) try {`,
    ...body.map((line) => `  ${line}`),
    '} catch (...) {',
    `  return Report("${name}", ${ofType(fn, 'MPI_Comm')[0] ?? 'MPI_COMM_NULL'});`,
    '}',
    ...(isProfiled ? [`decltype(${name}) P${name} __attribute__((alias("${name}")));`] : []),
  ];
}

/** `paths` are those of the helper's script and of the Node that runs it. */
export function wrappersSource(functions: readonly MpiFunction[], paths: { helper: string; node: string }): string {
  return [
    '// Generated from src/setup/preload/table.ts.',
    'using namespace sealring::preload;',
    `const char sealring::preload::kHelperPath[] = ${JSON.stringify(paths.helper)};`,
    `const char sealring::preload::kNodePath[] = ${JSON.stringify(paths.node)};`,
    '#pragma GCC visibility push(default)',
    'extern "C" {',
    ...functions.flatMap(wrapperOf),
    '}',
    '#pragma GCC visibility pop',
    '',
  ].join('\n');
}
