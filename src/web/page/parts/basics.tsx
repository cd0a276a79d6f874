// The small pieces that every screen is made of.
import type { ComponentChildren } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { plainText } from "../../../host/plain-text.ts";
import type { ApiError } from "../client.ts";
import type { Fetched } from "../hooks.ts";
import { dateText, distanceText, type Tone } from "../words.ts";
import { Icon } from "./icon.tsx";

type Children = { children?: ComponentChildren };
export type Crumb = [label: string, href: string];

/** A new screen puts the keyboard's focus, and so a screen reader, on its title. */
export function Heading(
  { title, crumbs = [], badge, note, children }: Children & {
    title: string;
    crumbs?: Crumb[];
    badge?: ComponentChildren;
    note?: ComponentChildren;
  },
) {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => void (document.title = `${title} · kopi-docka`), [title]);
  useEffect(() => {
    scrollTo(0, 0);
    heading.current?.focus({ preventScroll: true });
  }, []);
  return (
    <div class="heading">
      <div>
        {crumbs.length > 0 && (
          <nav class="crumbs" aria-label="Above this page">
            {crumbs.map(([label, href]) => <a key={href} href={href}>{label}</a>)}
          </nav>
        )}
        <div class="title">
          <h1 ref={heading} tabIndex={-1}>{title}</h1>
          {badge}
        </div>
        {note && <p class="muted">{note}</p>}
      </div>
      <div class="actions">{children}</div>
    </div>
  );
}

export function Card({ title, aside, children }: Children & { title: string; aside?: ComponentChildren }) {
  return (
    <section class="card">
      <div class="card-head">
        <h2>{title}</h2>
        {aside}
      </div>
      {children}
    </section>
  );
}

export function Badge({ tone, children }: Children & { tone: Tone }) {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** A message of the program's. It may hold any name; the commands that it quotes are set as code. */
export function Prose({ text }: { text: string }) {
  const parts = plainText(text).split(/"((?:kopi-docka|docker) [^"]+)"/);
  return <>{parts.map((part, index) => index % 2 === 1 ? <code key={index}>{part}</code> : part)}</>;
}

/** Without a hint, all after the title's first sentence becomes one. */
export function Notice({ tone, children, ...text }: Children & { tone: Tone; title: string; hint?: string | null }) {
  const [first = "", ...rest] = text.title.split(". ");
  const [title, hint] = text.hint ? [text.title, text.hint] : [first, rest.join(". ")];
  return (
    <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <Icon name={tone} />
      <div class="notice-text">
        <strong>
          <Prose text={title} />
        </strong>
        {hint && (
          <p>
            <Prose text={hint} />
          </p>
        )}
      </div>
      {children && <div class="actions">{children}</div>}
    </div>
  );
}

export function Fault({ error, children }: Children & { error: ApiError | undefined }) {
  return error ? <Notice tone="bad" title={error.message} hint={error.hint}>{children}</Notice> : null;
}

export function Waiting({ children = "Loading…" }: Children) {
  return (
    <p class="waiting" role="status">
      <span class="spinner" />
      {children}
    </p>
  );
}

/** The answer when it is there, and until then why it is not. `title` is for a screen whose heading comes with the answer. */
export function Loaded<T>(
  { answer, waiting, title, children }: {
    answer: Fetched<T>;
    waiting?: string;
    title?: string;
    children: (data: T) => ComponentChildren;
  },
) {
  const { data, error, retry } = answer;
  return (
    <>
      {title && error && data === undefined && <Heading title={title} />}
      <Fault error={error}>
        <button type="button" onClick={retry}>Try again</button>
      </Fault>
      {data !== undefined ? children(data) : !error && <Waiting>{waiting}</Waiting>}
    </>
  );
}

export function Empty({ title, children }: Children & { title: string }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function When({ time }: { time: string }) {
  return <time dateTime={time} title={dateText(time, true)}>{distanceText(time)}</time>;
}

export const PAGE_LENGTH = 100;

export function Pager({ offset, total, onMove }: { offset: number; total: number; onMove(offset: number): void }) {
  if (total <= PAGE_LENGTH) return null;
  const [first, last, all] = [offset + 1, Math.min(total, offset + PAGE_LENGTH), total].map((n) =>
    n.toLocaleString("en")
  );
  return (
    <nav class="pager" aria-label="Pages">
      <span class="muted">{first}–{last} of {all}</span>
      <button type="button" disabled={offset === 0} onClick={() => onMove(Math.max(0, offset - PAGE_LENGTH))}>
        Previous
      </button>
      <button type="button" disabled={offset + PAGE_LENGTH >= total} onClick={() => onMove(offset + PAGE_LENGTH)}>
        Next
      </button>
    </nav>
  );
}

/** Modal, for as long as it is rendered. Escape closes it. */
export function Dialog({ title, onClose, children }: Children & { title: string; onClose(): void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} onClose={onClose} aria-label={title}>
      <h2>{title}</h2>
      {children}
    </dialog>
  );
}

export function CloseButton() {
  return <button type="button" onClick={(event) => event.currentTarget.closest("dialog")?.close()}>Not now</button>;
}
