// The pieces of Markdown that the generated pages share.

export function code(text: string): string {
  return `\`${text}\``;
}

export function paragraphs(...parts: string[]): string {
  return parts.filter((part) => part !== "").join("\n\n");
}

/** As `deno fmt` would leave it, with this checkout's settings. */
export async function formatted(markdown: string): Promise<string> {
  const formatter = new Deno.Command(Deno.execPath(), {
    args: ["fmt", "--ext=md", "-"],
    cwd: new URL("..", import.meta.url),
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  const [{ success, stdout }] = await Promise.all([
    formatter.output(),
    new Blob([markdown]).stream().pipeTo(formatter.stdin),
  ]);
  if (!success) throw new Error(`"deno fmt" refused a generated page`);
  return new TextDecoder().decode(stdout);
}
