/**
 * A structured clone, in two halves. Node's own `serialize` gives arrays back as views into the message or into its
 * pool of Buffers. Here each has a buffer of its own, as after `structuredClone`, with two deliberate differences: a
 * Buffer stays a Buffer, and of a view into a larger buffer only the view is sent.
 */

import { Deserializer, Serializer } from 'node:v8';

type ViewClass = new (buffer: ArrayBuffer) => ArrayBufferView;

class CloneWriter extends Serializer {
  declare _setTreatArrayBufferViewsAsHostObjects: (flag: boolean) => void;

  _writeHostObject(view: object): void {
    if (!ArrayBuffer.isView(view)) throw new TypeError(`${view.constructor?.name} cannot be cloned`);
    const { buffer, byteOffset, byteLength } = view;
    // The writer recognises a buffer that it has seen, so whole views of one buffer still share it afterwards.
    const whole = byteLength === buffer.byteLength && !(buffer instanceof SharedArrayBuffer);
    this.writeValue(Buffer.isBuffer(view) ? 'Buffer' : Reflect.get(view, Symbol.toStringTag));
    this.writeValue(whole ? buffer : new Uint8Array(buffer, byteOffset, byteLength).slice().buffer);
  }
}

class CloneReader extends Deserializer {
  _readHostObject(): ArrayBufferView {
    const [kind, buffer] = [String(this.readValue()), this.readValue()];
    if (kind === 'Buffer') return Buffer.from(buffer);
    const View: ViewClass | undefined = Reflect.get(globalThis, kind);
    const isView = View === DataView || (View && 'BYTES_PER_ELEMENT' in View);
    if (!isView) throw new TypeError(`this release of Node has no ${kind}`);
    return new (View as ViewClass)(buffer);
  }
}

/** Throws a `TypeError` for a value that cannot be cloned. */
export function writeClone(value: unknown): Uint8Array {
  const writer = new CloneWriter();
  writer._setTreatArrayBufferViewsAsHostObjects(true);
  writer.writeHeader();
  try {
    writer.writeValue(value);
  } catch (cause) {
    throw new TypeError(`this value cannot be sent: ${(cause as Error)?.message}`, { cause });
  }
  return writer.releaseBuffer();
}

/** The value that `writeClone` was given. It shares no memory with `bytes`. */
export function readClone<V>(bytes: Uint8Array): V {
  const reader = new CloneReader(bytes);
  reader.readHeader();
  return reader.readValue();
}
