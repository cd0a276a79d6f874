import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url)).replace(/\/$/, "");
export const BUILT_FILE = `${CHECKOUT}/dist/kopi-docka`;
export const TOOLS = Deno.env.get("KOPI_DOCKA_TOOLS") || "/var/cache/kopi-docka-tools";

const installations = new Map<string, Promise<void>>();

/**
 * Installs tools of `scripts/tools` unless they are there. Programs land in `${TOOLS}/bin`, the rest in
 * `${TOOLS}/NAME`. Write the names as literals: `scripts/test` finds them and installs ahead of time.
 */
export async function needTools(...names: string[]): Promise<void> {
  await Promise.all(names.map((name) => {
    if (!installations.has(name)) installations.set(name, install(name));
    return installations.get(name);
  }));
}

async function install(name: string): Promise<void> {
  const { success, stderr } = await new Deno.Command(`${CHECKOUT}/scripts/tools`, { args: [name] }).output();
  if (!success) throw new Error(`Cannot install ${name}:\n${new TextDecoder().decode(stderr)}`);
}
