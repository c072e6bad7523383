/** The part of the ONNX wire format that the trainer reads and writes. Other fields are skipped. */
import protobuf from 'protobufjs';

const SCHEMA = `
  syntax = "proto2";
  message Model {
    optional int64 irVersion = 1; optional string producer = 2; optional Graph graph = 7; repeated Opset opsets = 8;
    repeated Entry metadata = 14;
  }
  message Opset { optional string domain = 1; optional int64 version = 2; }
  message Graph {
    repeated Node nodes = 1; optional string name = 2; repeated Tensor initializers = 5;
    repeated Value inputs = 11; repeated Value outputs = 12; repeated Value hints = 13; repeated Entry metadata = 16;
  }
  message Node {
    repeated string inputs = 1; repeated string outputs = 2; optional string name = 3; optional string op = 4;
    repeated Attribute attributes = 5; optional string domain = 7; repeated Entry metadata = 9;
  }
  message Attribute {
    optional string name = 1; optional float float = 2; optional int64 int = 3; optional bytes text = 4;
    optional Tensor tensor = 5; repeated float floats = 7; repeated int64 ints = 8; optional int32 kind = 20;
  }
  message Tensor {
    repeated int64 dims = 1; optional int32 type = 2; repeated float floats = 4 [packed = true];
    repeated int32 int32s = 5 [packed = true]; repeated int64 int64s = 7 [packed = true]; optional string name = 8;
    optional bytes raw = 9; repeated double doubles = 10 [packed = true]; repeated Entry external = 13;
    optional int32 location = 14;
  }
  message Entry { optional string key = 1; optional string value = 2; }
  message Value { optional string name = 1; optional Type type = 2; repeated Entry metadata = 4; }
  message Type { optional TensorType tensor = 1; }
  message TensorType { optional int32 element = 1; optional Shape shape = 2; }
  message Shape { repeated Dimension dims = 1; }
  message Dimension { optional int64 size = 1; optional string name = 2; }
`;

export const AttributeKind = { float: 1, int: 2, text: 3, tensor: 4, floats: 6, ints: 7 } as const;

/** Read as a `Long`, written as a number. */
export type WireInt = number | { toString(): string };

export interface WireEntry {
  key: string;
  value: string;
}

export interface WireTensor {
  name: string;
  dims: readonly WireInt[];
  type: number;
  raw: Uint8Array;
  floats: readonly number[];
  int32s: readonly number[];
  int64s: readonly WireInt[];
  doubles: readonly number[];
  external: readonly WireEntry[];
  location: number;
}

export interface WireAttribute {
  name: string;
  kind: number;
  float: number;
  int: WireInt;
  text: Uint8Array;
  tensor: WireTensor | null;
  floats: readonly number[];
  ints: readonly WireInt[];
}

export interface WireNode {
  op: string;
  name: string;
  domain: string;
  inputs: string[];
  outputs: string[];
  attributes: WireAttribute[];
  metadata: WireEntry[];
}

export interface WireValue {
  name: string;
  type: { tensor: { element: number; shape: { dims: { size: WireInt; name: string }[] } | null } | null } | null;
  metadata: WireEntry[];
}

export interface WireGraph {
  nodes: WireNode[];
  initializers: WireTensor[];
  inputs: WireValue[];
  outputs: WireValue[];
  hints: WireValue[];
  metadata: WireEntry[];
}

export interface WireModel {
  producer: string;
  opsets: { domain: string; version: WireInt }[];
  graph: WireGraph | null;
  metadata: WireEntry[];
}

const Model = protobuf.parse(SCHEMA, { keepCase: true }).root.lookupType('Model');

export const decodeWire = (bytes: Uint8Array): WireModel => Model.decode(bytes) as unknown as WireModel;
export const encodeWire = (model: object): Uint8Array => Model.encode(model).finish();
