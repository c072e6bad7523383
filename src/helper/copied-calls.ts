/** The helper's own transfers, such as the rounds that open a communicator. Their small arrays travel in commands. */

import type { TypedArray } from '../backend/api.js';
import { errorOf } from '../backend/core/commands.js';
import type { DirectAccess } from '../backend/core/core.js';
import type { Outcome } from '../backend/core/engine.js';
import type { SealringError } from '../common/errors.js';

function onlyInNode(): never {
  throw new TypeError('a helper makes only asynchronous calls, by their order');
}

const fill = ({ buffer, byteOffset }: TypedArray, bytes: Uint8Array): void =>
  new Uint8Array(buffer, byteOffset).set(bytes);

export class CopiedCalls {
  private readonly listeners = new Set<() => void>();

  /** The core says that some engine's transfers have ended. */
  collect(): void {
    for (const onFinished of this.listeners) onFinished();
  }

  readonly access: DirectAccess = (engine, onFinished) => {
    const outputs = new Map<number, TypedArray>();
    this.listeners.add(onFinished);
    const takeFinished = (): Outcome[] =>
      (outputs.size > 0 ? engine.takeCopies() : []).map(([ticket, status, result]) => {
        const output = outputs.get(ticket) as TypedArray;
        outputs.delete(ticket);
        if (typeof result === 'string') return [ticket, errorOf(status, result) as SealringError];
        fill(output, result);
        return [ticket];
      });
    return {
      ...{ run: onlyInNode, submit: onlyInNode, watchAbortFlag: onlyInNode, takeFinished },
      start(recipe, input, output, ticket) {
        engine.startCopy(recipe, input, output, ticket);
        outputs.set(ticket, output);
        return false;
      },
      post(mailbox, data, ticket, patience, kind, peer, tag, type) {
        const output = engine.postCopy(
          mailbox,
          data,
          ticket,
          patience === Number.POSITIVE_INFINITY,
          kind,
          peer,
          tag,
          type,
        );
        if (output) fill(data, output);
        else outputs.set(ticket, data);
        return output !== undefined;
      },
      close: () => {
        if (this.listeners.delete(onFinished)) engine.stop();
        outputs.clear();
      },
    };
  };
}
