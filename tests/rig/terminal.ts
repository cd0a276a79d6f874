import type { Machine } from "./machine.ts";
import { waitFor } from "./wait.ts";

/** A shell command in a real terminal (tmux) on a host. It ends with the host. */
export class Terminal {
  private constructor(private readonly host: Machine, private readonly socket: string) {}

  static async open(host: Machine, command: string, { columns = 80, rows = 40 } = {}): Promise<Terminal> {
    const terminal = new Terminal(host, `/run/terminal-${crypto.randomUUID()}`);
    // The trap keeps the shell alive through Ctrl-C, to record the exit code and hold the screen.
    const script = `trap : INT; bash -c "$0"; echo $? >${terminal.socket}.exit; exec sleep infinity`;
    await terminal.tmux("new-session", "-d", "-x", `${columns}`, "-y", `${rows}`, "bash", "-c", script, command);
    return terminal;
  }

  /** Types text as it is. */
  async type(text: string): Promise<void> {
    await this.tmux("send-keys", "-l", "--", text);
  }

  /** Presses keys by their tmux names: Enter, Down, Space, C-c. */
  async press(...keys: string[]): Promise<void> {
    await this.tmux("send-keys", ...keys);
  }

  /** Takes the terminal away, as a dropped connection does. */
  async hangUp(): Promise<void> {
    await this.tmux("kill-server");
  }

  /** What is on the screen; with `history`, also what has scrolled off. */
  async screen({ history = false } = {}): Promise<string> {
    return (await this.tmux("capture-pane", "-p", ...history ? ["-S", "-"] : [])).trimEnd();
  }

  /** Waits until the screen shows the text, and returns the screen. */
  async waitFor(text: string | RegExp): Promise<string> {
    let screen = "";
    await waitFor(async () => {
      screen = await this.screen();
      return typeof text === "string" ? screen.includes(text) : text.test(screen);
    }, () => `${text} on this screen:\n${screen}`);
    return screen;
  }

  /** Waits for the command to end. The screen stays readable. */
  async exitCode(): Promise<number> {
    let screen = "";
    const ended = async () => {
      screen = await this.screen();
      return await this.host.readFile(`${this.socket}.exit`);
    };
    return parseInt(await waitFor(ended, () => `the command to end:\n${screen}`));
  }

  private tmux(...args: string[]): Promise<string> {
    return this.host.output(["tmux", "-u", "-f", "/dev/null", "-S", this.socket, ...args]);
  }
}
