// A session object of seven fields into a block and out of one, beside the libraries that values could have used.
// The peers do less: they check nothing, and change what they have no type for.

import { Decoder, Encoder } from "@msgpack/msgpack";
import * as cbor from "cbor-x/encode";
import { Decoder as CborDecoder } from "cbor-x/decode";
import { Packr } from "msgpackr-carried/pack";
import { type Block, Segment } from "shmpool";
import type { Comparison } from "../support/comparison.ts";
import type { Suite } from "../support/suites.ts";

const BATCH = 1024;

const sessions = Array.from({ length: BATCH }, (_, index) => ({
  userId: 100_000 + index,
  name: `User number ${index}`,
  email: `user${index}@example.com`,
  roles: ["reader", "editor"],
  createdAt: 1.7e12 + index,
  csrf: (index * 2_654_435_761).toString(16).padStart(32, "a"),
  verified: true,
}));
type Session = typeof sessions[number];

interface Codec {
  name: string;
  write(session: Session): Block;
  read(block: Block): unknown;
}

function codecsIn(segment: Segment): Codec[] {
  const plain = { useRecords: false };
  const packr = new Packr(plain);
  const [cborEncoder, cborDecoder] = [new cbor.Encoder(plain), new CborDecoder(plain)];
  const [encoder, decoder] = [new Encoder(), new Decoder()];
  // Like `readValue`, each decodes a private copy. Theirs is a new array, where `readValue` uses one again.
  const peer = (
    name: string,
    encode: (value: Session) => Uint8Array,
    decode: (bytes: Uint8Array) => unknown,
  ): Codec => ({
    name,
    write: (session) => segment.allocFrom(encode(session)),
    read: (block) => decode(block.bytes.slice()),
  });
  return [
    { name: "shmpool", write: (session) => segment.allocValue(session), read: (block) => block.readValue() },
    peer("msgpackr", (value) => packr.pack(value), (bytes) => packr.unpack(bytes)),
    peer("cbor-x", (value) => cborEncoder.encode(value), (bytes) => cborDecoder.decode(bytes)),
    peer("@msgpack/msgpack", (value) => encoder.encodeSharedRef(value), (bytes) => decoder.decode(bytes)),
    {
      name: "JSON",
      write: (session) => segment.allocFrom(JSON.stringify(session)),
      read: (block) => JSON.parse(block.text()),
    },
  ];
}

function comparison(title: string, prepare: (codec: Codec) => () => number): Comparison {
  const segment = Segment.temp();
  const contenders = codecsIn(segment).map((codec) => ({ name: codec.name, run: prepare(codec) }));
  return { title, batch: BATCH, contenders, close: () => segment.close() };
}

function writing({ write }: Codec): () => number {
  return () => {
    let bytes = 0;
    for (const session of sessions) {
      const block = write(session);
      bytes += block.size;
      block.release();
    }
    return bytes;
  };
}

function reading({ write, read }: Codec): () => number {
  const blocks = sessions.map((session) => write(session));
  return () => blocks.reduce((sum, block) => sum + (read(block) as Session).userId, 0);
}

export const comparisons: Suite["comparisons"] = [
  () => comparison("Value: write a session to a block", writing),
  () => comparison("Value: read a session from a block", reading),
];
