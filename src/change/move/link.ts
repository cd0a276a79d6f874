// The calling end of a move: this program on the other host, through one SSH session.
import type { z } from "zod";
import { Failure, messageOf } from "../../errors.ts";
import type { Progress, Reporter } from "../../events.ts";
import { OutputLines } from "../../hooks/output-lines.ts";
import { sleep } from "../../host/concurrency.ts";
import { parseJson } from "../../host/files.ts";
import { endOf, killGroup, onAbort, outputOf, spawnChild } from "../../host/process.ts";
import { VERSION } from "../../version.ts";
import {
  type AnswerOf,
  BEAT_MS,
  type CallName,
  CALLS,
  lineOf,
  markedLines,
  PEER_COMMAND,
  PROTOCOL,
  type Reply,
  replySchema,
  type RequestOf,
  SILENCE_SECONDS,
} from "./protocol.ts";

const SAME_VERSION = "Install the same version of kopi-docka on both hosts.";
const GOODBYE_MS = 3000;

export class Link implements AsyncDisposable {
  private readonly child: Deno.ChildProcess;
  private readonly input: WritableStreamDefaultWriter<Uint8Array>;
  /** Resolves, with the cause, when no more answers can come. */
  private readonly ended: Promise<Failure>;
  private readonly tasks = new Map<string, Progress>();
  private readonly beat = setInterval(() => this.keepAlive(), BEAT_MS);
  private silentBeats = 0;
  private onReply: (reply: Reply) => void = () => {};

  private constructor(private readonly command: string[], private readonly name: string, public reporter: Reporter) {
    const [program = "", ...args] = [...command, PEER_COMMAND];
    this.child = spawnChild(program, { args, stdin: "piped", stdout: "piped", stderr: "piped" });
    this.input = this.child.stdin.getWriter();
    this.ended = this.listen();
  }

  /** `command` runs this program there, and `name` is that host's for people. */
  static async open(command: string[], name: string, reporter: Reporter, signal: AbortSignal): Promise<Link> {
    await using onFailure = new AsyncDisposableStack();
    const link = onFailure.use(new Link(command, name, reporter));
    const { protocol, version } = await link.call("hello", {}, signal);
    if (protocol !== PROTOCOL) {
      throw new Failure(`${name} has kopi-docka ${version}, which cannot move units with ${VERSION}`, SAME_VERSION);
    }
    onFailure.move();
    return link;
  }

  /** One at a time. An abort ends the link, and leaves open what the other host has done. */
  async call<Name extends CallName>(
    call: Name,
    request: RequestOf<Name>,
    signal: AbortSignal,
  ): Promise<AnswerOf<Name>> {
    const replied = Promise.withResolvers<Reply>();
    this.onReply = replied.resolve;
    using _abort = onAbort(signal, () => killGroup(this.child));
    this.send({ call, request });
    const reply = await Promise.race([replied.promise, this.ended]);
    if (reply instanceof Failure) throw signal.aborted ? signal.reason : reply;
    if (reply.failure) throw new Failure(`On ${this.name}: ${reply.failure.message}`, reply.failure.hint);
    const schema = CALLS[call].answer as z.ZodType<unknown> as z.ZodType<AnswerOf<Name>>;
    return parseJson(JSON.stringify(reply.answer), schema, `The answer of ${this.name}`, SAME_VERSION);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    clearInterval(this.beat);
    const left = new AbortController();
    const impatience = sleep(GOODBYE_MS, left.signal).then(() => killGroup(this.child));
    // A link that is dead already has said so to the call that it cut off.
    await Promise.allSettled([this.input.close(), this.ended.finally(() => left.abort()), impatience]);
  }

  /** Beats are counted, not timed, so that a pause of our own is not taken for the other's. */
  private keepAlive(): void {
    if (++this.silentBeats * BEAT_MS > SILENCE_SECONDS * 1000) killGroup(this.child);
    else this.send({});
  }

  private send(message: object): void {
    // Where the write fails, the session has ended, and `listen` tells why.
    Promise.allSettled([this.input.write(new TextEncoder().encode(lineOf(message)))]);
  }

  private async listen(): Promise<Failure> {
    const complaints = new OutputLines((line) => this.reporter.debug(`${this.name}: ${line}`));
    const noting = Array.fromAsync(outputOf(this.child, "stderr"), (chunk) => complaints.add(chunk));
    let fault = "";
    try {
      for await (const line of markedLines(outputOf(this.child, "stdout"))) {
        this.silentBeats = 0;
        const reply = parseJson(line, replySchema, `The answer of ${this.name}`, SAME_VERSION);
        if (reply.event) this.relay(reply.event);
        else if (reply.failure || reply.answer !== undefined) this.onReply(reply);
      }
    } catch (error) {
      fault = messageOf(error);
      killGroup(this.child);
    }
    const [{ code }] = await Promise.all([endOf(this.child), noting]);
    clearInterval(this.beat);
    for (const progress of this.tasks.values()) progress[Symbol.dispose]();
    return this.explainEnd(fault || complaints.finish() || `it ended with ${code}`);
  }

  private explainEnd(said: string): Failure {
    if (new RegExp(`unknown command.*${PEER_COMMAND}`, "i").test(said)) {
      return new Failure(`The kopi-docka on ${this.name} is too old to take a unit`, SAME_VERSION);
    }
    const reason = this.silentBeats * BEAT_MS > SILENCE_SECONDS * 1000 ? `no word for ${SILENCE_SECONDS} s` : said;
    const hint = `"${this.command.join(" ")} version" must work from here, with a key and as root.`;
    return new Failure(`There is no link to ${this.name}: ${reason}`, hint);
  }

  private relay(event: NonNullable<Reply["event"]>): void {
    if (event.type === "message") return this.reporter[event.level](`On ${this.name}: ${event.text}`, event.hint);
    if (event.type === "progress") {
      const begin = (): Progress => this.reporter.progress(`On ${this.name}: ${event.task}`, event.totalBytes);
      return this.tasks.getOrInsertComputed(event.task, begin).update(event.doneBytes);
    }
    this.tasks.get(event.task)?.[Symbol.dispose]();
    this.tasks.delete(event.task);
  }
}
