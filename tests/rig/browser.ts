// Debian's Chromium in a test host's network, driven by Playwright, with axe-core's accessibility rules.
import assert from "node:assert/strict";
import { createRequire } from "node:module";
import type { Host } from "./host.ts";
import { CHECKOUT, needTools, TOOLS } from "./tools.ts";

export const SCREENSHOTS = `${CHECKOUT}/dist/screenshots`;

const SIZES = { desktop: { width: 1280, height: 800 }, phone: { width: 375, height: 740 } };

/** `page` is Playwright's. `complaints` are its script errors, policy violations and requests to other origins. */
export async function openBrowser(host: Host, origin: string) {
  await needTools("browser");
  const require = createRequire(`${TOOLS}/browser/`);
  const executablePath = `${host.shared}/chromium`;
  const script = `#!/bin/sh\nexec nsenter --net=${host.path("").replace(/root$/, "ns/net")} chromium "$@"\n`;
  await Deno.writeTextFile(executablePath, script, { mode: 0o755 });
  const browser = await require("playwright-core").chromium.launch({ executablePath, args: ["--disable-gpu"] });
  const page = await browser.newPage({ viewport: SIZES.desktop, reducedMotion: "reduce" });
  page.setDefaultTimeout(90_000);
  const complaints: string[] = [];
  page.on("pageerror", (error) => complaints.push(String(error)));
  page.on("dialog", (dialog) => complaints.push(`A script opened a dialog: ${dialog.message()}`));
  page.on("console", (message) => /Security Policy|Trusted/.test(message.text()) && complaints.push(message.text()));
  page.on("request", (request) => request.url().startsWith(origin) || complaints.push(`Asked for ${request.url()}`));
  const axe = await Deno.readTextFile(require.resolve("axe-core/axe.min.js"));

  /** At both sizes, in light and dark: saves a screenshot, and insists that axe finds nothing and nothing overflows. */
  async function inspect(name: string): Promise<void> {
    const faults: string[] = [];
    if (!await page.evaluate("'axe' in globalThis")) await page.evaluate(axe);
    for (const size of ["phone", "desktop"] as const) {
      await page.setViewportSize(SIZES[size]);
      for (const colorScheme of ["dark", "light"]) {
        await page.emulateMedia({ colorScheme });
        const look = `${name}-${size}-${colorScheme}`;
        await page.screenshot({ path: `${SCREENSHOTS}/${look}.png`, fullPage: true, caret: "initial" });
        const { violations } = await page.evaluate("axe.run({ preload: false, resultTypes: ['violations'] })");
        faults.push(
          ...violations.map(({ id, nodes: [node] }) => `${look}: ${id}: ${node.html} ${node.failureSummary}`),
        );
        if (await page.evaluate("document.documentElement.scrollWidth > innerWidth")) {
          faults.push(`${look} is too wide`);
        }
      }
    }
    assert.deepEqual(faults, []);
  }

  return { page, complaints, inspect, [Symbol.asyncDispose]: () => browser.close() };
}
