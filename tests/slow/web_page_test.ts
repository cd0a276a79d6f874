import assert from "node:assert/strict";
import { openBrowser } from "../rig/browser.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { CONFIG_FILE, Host, waitFor } from "../rig/mod.ts";
import { HOSTILE_NAME, NOTES, setScene } from "../rig/web-scene.ts";
import { newToken, startWeb, WEB_ORIGIN } from "../rig/web.ts";

/** Under a sub-path, so that any address in the page that is not relative fails. */
const ADDRESS = `${WEB_ORIGIN}/backups/`;

// Playwright keeps timers and pipes of its own.
Deno.test("the page, in Chromium", { sanitizeOps: false, sanitizeResources: false }, async (t) => {
  await using host = await Host.start({ hostname: "nas" });
  await setScene(host, 4);
  await using checkpoints = await Checkpoints.start(host);
  await using server = await startWeb(host, ["--url", ADDRESS], { env: checkpoints.envWithKopia });
  await using browser = await openBrowser(host, ADDRESS.slice(0, -1));
  const { page, inspect } = browser;
  const link = (name: string | RegExp) => page.getByRole("link", { name, exact: true });
  const button = (name: string | RegExp) => page.getByRole("button", { name, exact: true });
  const sees = (text: string | RegExp) => page.getByText(text).first().waitFor();
  const openUnit = async (unit: string) => {
    await link("kopi-docka").click();
    await link(unit).click();
    await page.getByRole("heading", { name: "Restore points" }).waitFor();
  };
  const confirm = async (verb: string) => {
    await page.getByLabel(/to confirm/).fill("wik");
    assert.ok(await button(verb).isDisabled());
    await page.keyboard.type("i\n");
  };
  const todo = () => host.docker("exec", "wiki-app-1", "cat", "/pages/todo.md");

  await t.step("logs in by keyboard, and not with a wrong token", async () => {
    await page.goto(ADDRESS.slice(0, -1));
    await page.getByLabel("Token").fill("kd_wrong");
    await page.keyboard.press("Enter");
    await sees("That token is wrong");
    await inspect("login");
    await page.getByLabel("Token").fill(await newToken(host, "operate"));
    await page.keyboard.press("Enter");
    await sees("1 unit needs attention");
    assert.equal(await page.evaluate("document.cookie"), "");
  });

  await t.step("the overview has both hosts, trouble first", async () => {
    await sees("Up to date");
    assert.deepEqual(await page.locator("tbody th a").allTextContents(), ["documents", "photos", "wiki", "mail"]);
    await sees("140 of its 150 files were rewritten");
    await inspect("overview");
  });

  await t.step("an alarm leads to what changed", async () => {
    await link("Look into it").focus();
    await page.keyboard.press("Enter");
    await link("See what changed").waitFor();
    await inspect("alarm");
    await button("Accept…").click();
    await inspect("dialog");
    await page.keyboard.press("Escape");
    await link("See what changed").click();
    await sees("140 added · 140 removed");
    await inspect("changes");
    await page.goBack();
    await link("Restore…").click();
    await sees("140 files would be removed or changed");
    await sees("This is the last point from before the alarm");
  });

  await t.step("backs up, with live progress", async () => {
    await openUnit("wiki");
    await host.writeFile(`${NOTES}/todo.md`, "today\n");
    const held = checkpoints.once("before", /snapshot create/, async () => {
      await page.getByRole("progressbar").first().waitFor();
      await inspect("running");
    });
    await button("Back up").click();
    await held;
    await sees("The backup succeeded");
    await inspect("run");
    await link("Go to wiki").click();
    await sees("5 points");
    await button("Pin").last().click();
    await sees("Pinned");
    await inspect("unit");
    await button("Update…").click();
    await button("Update").and(page.locator(":enabled")).waitFor();
    await inspect("update");
    await button("Not now").click();
    await button("Unpin").click();
    await button("Unpin it").click();
    await page.getByText("Pinned").waitFor({ state: "detached" });
  });

  await t.step("finds and downloads an old file", async () => {
    await link("Files").first().click();
    await link("volumes/wiki_pages").click();
    await link(HOSTILE_NAME).waitFor();
    await inspect("files");
    await link("recipes").click();
    await button("Next").click();
    await sees("101–200 of 250");
    await page.getByRole("searchbox").fill("-249");
    await link("recipe-249").waitFor();
    await page.goBack();
    await link("todo.md").click();
    await link("Download this version").nth(4).waitFor();
    await inspect("versions");
    const [download] = await Promise.all([page.waitForEvent("download"), link("Download this version").last().click()]);
    assert.equal(download.suggestedFilename(), "todo.md");
    assert.equal(await Deno.readTextFile(await download.path()), "night 1\n");
  });

  await t.step("rolls back, but only by the plan that it has shown", async () => {
    await openUnit("wiki");
    await link("Restore").nth(3).click();
    await sees("3 files would be removed or changed");
    await page.getByLabel("Only some sources").check();
    await sees("No file in its volumes and binds would be lost");
    await inspect("restore");
    await page.getByLabel("The whole unit").check();
    await sees("3 files would be removed or changed");
    await host.writeFile(`${NOTES}/unseen.md`, "written after the plan\n");
    await confirm("Restore");
    await sees("The host has changed, so nothing was done");
    await sees("4 files would be removed or changed");
    assert.equal(await todo(), "today");
    await inspect("restore-again");
    await confirm("Restore");
    await sees("The restore succeeded");
    assert.equal(await todo(), "night 2");
    assert.equal(await host.exists(`${NOTES}/unseen.md`), false);
  });

  await t.step("undoes that", async () => {
    await link("Undo…").click();
    await sees("wiki goes back to how it was");
    await inspect("undo");
    await confirm("Undo the restore");
    await sees("The undo succeeded");
    assert.equal(await todo(), "today");
    assert.ok(await host.exists(`${NOTES}/unseen.md`));
  });

  await t.step("lists its own runs and the terminal's", async () => {
    await host.ok(["verify", "--unit", "photos"]);
    await link("Runs").click();
    await link(/^Verify photos/).waitFor();
    await link(/^Undo wiki.*This page/).waitFor();
    await inspect("runs");
  });

  await t.step("accepting the alarm ends it", async () => {
    await openUnit("documents");
    await button("Accept…").click();
    await button("It was meant").click();
    await sees("The unpin succeeded");
    await link("Overview").click();
    await sees("Backed up, but no next backup is scheduled");
  });

  await t.step("a restore that is cancelled too late says so, and offers an undo", async () => {
    await host.sh("mkdir /srv/gate; touch /srv/gate/open");
    await host.docker(
      ...["run", "--detach", "--name=slow", "--network=none", "--volume=slow:/data", "--volume=/srv/gate:/gate:ro"],
      ...["--health-cmd=test -e /gate/open", "--health-interval=1s", "--health-retries=300", "busybox"],
    );
    await host.writeConfig({ units: { slow: { skip_sources: ["/srv/gate"] } } });
    const note = `${host.volumePath("slow")}/note`;
    await host.writeFile(note, "old\n");
    await host.ok(["backup", "--unit=slow"]);
    await host.writeFile(note, "newer\n");
    await host.sh("rm /srv/gate/open");
    await openUnit("slow");
    await link("Restore…").click();
    await page.getByLabel(/to confirm/).fill("slow");
    await button("Restore").click();
    await waitFor(
      async () => (await host.exec(["docker", "exec", "slow", "cat", "/data/note"])).stdout === "old\n",
      "the restored container to run",
    );
    await button("Cancel the run").click();
    await sees("The restore was cancelled, but the data was already replaced");
    await link("Undo…").waitFor();
  });

  await t.step("another host is read only, and so is a reading token", async () => {
    const actions = () => link(/^Restore…?$/).or(button(/^(Back up|Pin|Verify|Drill|Update…)$/)).count();
    await openUnit("mail");
    assert.equal(await actions(), 0);
    await button("Log out").click();
    await page.getByLabel("Token").fill(await newToken(host, "read"));
    await button("Log in").click();
    await openUnit("wiki");
    assert.equal(await actions(), 0);
  });

  await t.step("says so when the storage is gone, the config is broken, or the server is away", async () => {
    await host.sh(`mv ${host.repository} ${host.repository}.away`);
    await link("kopi-docka").click();
    await sees("Not everything could be checked");
    await inspect("storage-down");
    await sees("Not checked");
    await link("wiki").click();
    await sees("The restore points cannot be listed");
    await link("kopi-docka").click();
    await host.writeFile(CONFIG_FILE, "{ broken");
    await page.reload();
    await sees("this is not JSON");
    await inspect("broken-config");
    await server.kill();
    await link("Runs").click();
    await sees("The server does not answer");
  });

  assert.deepEqual(browser.complaints, []);
});

Deno.test("the page takes an update back as a restore", { sanitizeOps: false, sanitizeResources: false }, async () => {
  await using host = await Host.start();
  // With its image skipped, the dialog's dry run asks no registry.
  await host.init({ backup: { images: "none" }, units: { app: { update: { skip: ["app"] } } } });
  for (const name of ["app", "sync"]) {
    await host.docker("run", "--detach", `--name=${name}`, "--network=none", "--volume=data:/data", "busybox");
  }
  const data = host.volumePath("data");
  await host.writeFile(`${data}/note`, "before\n");
  await host.ok(["update", "--unit=app", "--yes", "--watch=0", "--", "true"]);
  await host.writeFile(`${data}/note`, "after the update\n");
  await using _server = await startWeb(host);
  await using browser = await openBrowser(host, `${WEB_ORIGIN}/`);
  const { page, inspect } = browser;
  const sees = (text: string) => page.getByText(text).first().waitFor();
  const confirm = async () => {
    await page.getByLabel(/to confirm/).fill("app");
    await page.getByRole("button", { name: "Take it back" }).click();
  };
  await page.goto(`${WEB_ORIGIN}/#/unit?unit=app`);
  await page.getByLabel("Token").fill(await newToken(host, "operate"));
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: "Update…" }).click();
  await sees("Going back also takes back the data that it shares with sync");
  await inspect("update-notes");

  await page.getByRole("link", { name: "Take the last update back instead…" }).click();
  await sees("1 file would be removed or changed");
  await page.getByLabel("Stop other units that use this data").check();
  await page.getByLabel(/to confirm/).waitFor();
  await host.writeFile(`${data}/later`, "written after the plan\n");
  await confirm();
  await sees("The host has changed, so nothing was done");
  await sees("2 files would be removed or changed");
  assert.equal(await host.readFile(`${data}/note`), "after the update\n");
  await inspect("take-back");
  await confirm();
  await sees("The undo of the update succeeded");
  assert.equal(await host.readFile(`${data}/note`), "before\n");
  await page.getByRole("link", { name: "Undo…" }).waitFor();
  assert.deepEqual(browser.complaints, []);
});
