// The answering end of a move's link.
import type { z } from "zod";
import { explain, Failure } from "../../errors.ts";
import { type Event, Reporter } from "../../events.ts";
import { parseJson } from "../../host/files.ts";
import { maskSecrets } from "../../host/secrets.ts";
import {
  type AnswerOf,
  BEAT_MS,
  type CallName,
  CALLS,
  callSchema,
  lineOf,
  markedLines,
  type Reply,
  type RequestOf,
  SILENCE_SECONDS,
} from "./protocol.ts";

const PROGRESS_MS = 500;
const OWN_USE = `This command is for "kopi-docka move" on another host.`;

export interface Wire {
  input: ReadableStream<Uint8Array>;
  write(line: string): void;
}

export type Handlers = { [Name in CallName]: (request: RequestOf<Name>) => Promise<AnswerOf<Name>> };

/** Tells the caller what happens here. */
export function reporterOn({ write }: Wire): Reporter {
  let shownAt = 0;
  return new Reporter((event: Event) => {
    if (event.type === "progress" && performance.now() - shownAt < PROGRESS_MS) return;
    if (event.type === "progress") shownAt = performance.now();
    const masked = event.type === "message" ? { ...event, text: maskSecrets(event.text) } : event;
    write(lineOf({ event: masked } satisfies Reply));
  });
}

/** Answers one call after the other until the link ends or falls silent, which aborts `lost`. */
export async function answerCalls(wire: Wire, handlers: Handlers, lost: AbortController): Promise<void> {
  const gone = (): void => lost.abort(new Failure("The link to the other host has ended", "Move the unit again."));
  let silentBeats = 0;
  const beat = setInterval(
    () => ++silentBeats * BEAT_MS > SILENCE_SECONDS * 1000 ? gone() : wire.write(lineOf({})),
    BEAT_MS,
  );
  let answering = Promise.resolve();
  try {
    for await (const line of markedLines(wire.input.pipeThrough(new TransformStream(), { signal: lost.signal }))) {
      silentBeats = 0;
      const { call, request } = parseJson(line, callSchema, "A call", OWN_USE);
      if (call === undefined) continue;
      answering = answering.then(async () => wire.write(lineOf(await answerTo(call, request, handlers))));
    }
  } finally {
    gone();
    await answering;
    clearInterval(beat);
  }
}

async function answerTo(call: string, request: unknown, handlers: Handlers): Promise<Reply> {
  const dispatch = <Name extends CallName>(name: Name): Promise<AnswerOf<Name>> => {
    const schema = CALLS[name].request as z.ZodType<unknown> as z.ZodType<RequestOf<Name>>;
    return handlers[name](parseJson(JSON.stringify(request), schema, `The call "${name}"`, OWN_USE));
  };
  try {
    if (!Object.hasOwn(CALLS, call)) throw new Failure(`There is no call "${call}"`, OWN_USE);
    return { answer: await dispatch(call as CallName) };
  } catch (error) {
    const { message, hint } = explain(error);
    return { failure: { message: maskSecrets(message), hint } };
  }
}
