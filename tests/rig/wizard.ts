import type { Machine } from "./machine.ts";
import type { Terminal } from "./terminal.ts";
import { waitFor } from "./wait.ts";

/** Waits until the question is the open one, then types the text in place of what is offered. No text takes the offer. */
export async function reply(terminal: Terminal, question: string, text?: string): Promise<string> {
  const screen = await terminal.waitFor(new RegExp(`[◆▲]  ${RegExp.escape(question)}`));
  if (text !== undefined) {
    await terminal.press("C-u");
    await terminal.type(text);
  }
  await terminal.press("Enter");
  return screen;
}

/** Moves to an entry of the open menu, or to Yes or No, and takes it. */
export async function pick(terminal: Terminal, question: string, entry: string): Promise<string> {
  let screen = await terminal.waitFor(`◆  ${question}`);
  const selected = () => /● ([^\n/(]*)/.exec(screen.slice(screen.lastIndexOf("◆")))?.[0] ?? "";
  while (!selected().includes(entry)) {
    const before = selected();
    await terminal.press("Down");
    await waitFor(
      async () => (screen = await terminal.screen(), selected() !== before),
      () => `the next entry:\n${screen}`,
    );
  }
  await terminal.press("Enter");
  return screen;
}

/** A user who can log in over SSH with a password, and has no keys yet. */
export async function addLoginUser(host: Machine, name: string, password: string): Promise<void> {
  await host.sh(`echo '${name}:x:1500:1500::/home/${name}:/bin/sh' >>/etc/passwd
    echo "${name}:$(openssl passwd -6 '${password}'):20000::::::" >>/etc/shadow
    install -d -o 1500 -g 1500 /home/${name}`);
}
