import assert from "node:assert/strict";
import { ROUTES } from "../../src/web/api/routes.ts";
import { Host, needTools, PASSWORD, PROGRAM, STATE_DIRECTORY } from "../rig/mod.ts";
import { trustReceivers } from "../rig/receivers.ts";
import { Api, apiPath, ask, type Asking, newToken, startWeb, WEB_ORIGIN } from "../rig/web.ts";

const PUBLIC = "https://nas.example.com";
/** Written out, so that a route which gains a weaker access than it should fails here. */
const FOR_READERS = ["session", "status", "overview", "replicas", "unit", "files", "versions", "changes", "runs"]
  .concat("runs/:id", "openapi.json").map((path) => `GET /${path}`).concat("DELETE /session");

Deno.test("the web page's gate", async (t) => {
  await using host = await Host.start({ engine: "none" });
  await host.init();
  await using server = await startWeb(host, ["--url", `${PUBLIC}/backups`]);
  const statusOf = async (url: string, asking?: Asking) => (await ask(host, url, asking)).status;

  await t.step("with no token made yet, nobody gets in, and it listens on loopback alone", async () => {
    assert.equal(await statusOf(apiPath("/status")), 401);
    assert.equal(await statusOf(apiPath("/session"), { body: { token: "" } }), 401);
    assert.match(await host.sh("ss -Hltn"), /^LISTEN .* 127\.0\.0\.1:8790 .*$/);
  });
  const [read, operate] = [await newToken(host, "read"), await newToken(host, "operate")];
  const wrong = operate.replace(/.$/, (digit) => digit === "0" ? "1" : "0");

  await t.step("every route, with no token, a wrong one and a reading one", async () => {
    const { paths } = await new Api(host, read).get("/openapi.json");
    const documented = Object.entries<object>(paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => `${method.toUpperCase()} ${path.replace("{id}", ":id")}`)
    );
    assert.deepEqual(documented.toSorted(), ROUTES.map(({ method, path }) => `${method} ${path}`).sort());
    for (const name of [...documented.filter((name) => name !== "POST /session"), "GET /no-route", "DELETE /runs"]) {
      const [method, path] = name.replace(":id", "1-run").split(" ");
      const call = (token?: string) => ask(host, apiPath(path), { method, token });
      const [without, withWrong, reading] = [await call(), await call(wrong), await call(read)];
      assert.deepEqual([without.status, withWrong.status], [401, 401], name);
      if (FOR_READERS.includes(name)) assert.ok([200, 400, 404].includes(reading.status), `${name}: ${reading.text}`);
      else assert.equal(reading.status, 403, name);
      assert.ok(!reading.text.includes(PASSWORD));
      for (const { headers } of [without, reading]) {
        assert.match(headers["content-security-policy"], /^default-src 'none'/);
      }
    }
    for (const path of ["/%64ownload", "/runs/../download", "/download/", "//download"]) {
      assert.equal(await statusOf(apiPath(path), { token: read }), 403, path);
    }
    assert.deepEqual(await new Api(host, read).get("/runs"), { total: 0, runs: [] });
  });

  await t.step("only the page's own files are open", async () => {
    for (const path of ["/", "/page.js", "/page.css", "/backups/", "/backups/icon.svg"]) {
      assert.equal(await statusOf(path), 200, path);
    }
    for (const path of ["/main.js", "/../main.js", "/page/page.js"]) assert.equal(await statusOf(path), 401, path);
  });

  await t.step("a foreign Host or Origin is refused, whatever the token", async () => {
    const withHeaders = (...headers: string[]) => statusOf(apiPath("/session"), { token: operate, headers });
    assert.equal(await withHeaders("Host: other.example.com"), 403);
    assert.equal(await withHeaders("Origin: https://other.example.com"), 403);
    assert.equal(await withHeaders("Origin: http://127.0.0.1:8080"), 403);
    assert.equal(await withHeaders("Origin: null"), 403);
    assert.equal(await withHeaders("Sec-Fetch-Site: same-site"), 403);
    assert.equal(await withHeaders(`Origin: ${WEB_ORIGIN}`), 200);
    // As a proxy sends them that keeps the Host, and one that does not.
    assert.equal(await withHeaders("Host: nas.example.com", `Origin: ${PUBLIC}`), 200);
    assert.equal(await withHeaders(`Origin: ${PUBLIC}`), 200);
  });

  await t.step("an oversized or malformed request gets a 4xx, and starts nothing", async () => {
    const post = (path: string, body: object | string, ...headers: string[]) =>
      statusOf(apiPath(path), { token: operate, body, headers });
    assert.equal(await post("/session", "x".repeat(20_000)), 413);
    assert.equal(await post("/backups", "x".repeat(20_000), "Transfer-Encoding: chunked"), 413);
    assert.equal(await post("/backups", "{}", "Content-Length: 5000000000"), 413);
    assert.equal(await post("/backups", "{"), 400);
    assert.equal(await post("/backups", { units: "app" }), 400);
    assert.equal(await post("/drills", { check: "true" }), 400);
    const restore = { unit: "app", backup_id: "2025-01-31T23-59-59Z", confirm: "app", plan: "0".repeat(16) };
    for (
      const more of [{ to: "/root" }, { host: "vps" }, { confirm: "other" }, { plan: undefined }, {
        backup_id: "--all",
      }]
    ) {
      assert.equal(await post("/restores", { ...restore, ...more }), 400, JSON.stringify(more));
    }
    assert.equal(await statusOf(apiPath("/runs", { limit: 1e6 }), { token: read }), 400);
    assert.equal(await statusOf(`/?${"x".repeat(20_000)}`), 414);
    assert.equal(await statusOf("/", { method: "PUT" }), 405);
    assert.equal(await statusOf("/", { headers: ["Host: [::"] }), 400);
    assert.equal((await new Api(host, read).get("/runs")).total, 0);
  });

  await t.step("a session needs its cookie and its key, and ends with a logout or its token", async () => {
    const logIn = async (token: string) => {
      const { headers, text } = await ask(host, apiPath("/session"), {
        body: { token },
        headers: [`Origin: ${PUBLIC}`],
      });
      assert.match(headers["set-cookie"], /; HttpOnly; Secure; SameSite=Strict$/);
      return [`Cookie: ${headers["set-cookie"].split(";")[0]}`, `X-Session-Key: ${JSON.parse(text).key}`];
    };
    const [first, second] = [await logIn(read), await logIn(read)];
    const withHeaders = (headers: string[], method?: string) => statusOf(apiPath("/session"), { headers, method });
    for (const headers of [[first[0]], [first[1]], [first[0], second[1]]]) {
      assert.equal(await withHeaders(headers), 401);
    }
    assert.equal(await statusOf(apiPath("/backups"), { headers: first, body: {} }), 403);
    assert.equal(await withHeaders(first, "DELETE"), 200);
    assert.deepEqual([await withHeaders(first), await withHeaders(second)], [401, 200]);

    const { tokens } = await host.json(["web-token", "--list"]);
    assert.deepEqual(tokens.map(({ role }) => role), ["read", "operate"]);
    await host.ok(["web-token", "--revoke", tokens[0].id]);
    assert.deepEqual([await withHeaders(second), await statusOf(apiPath("/session"), { token: read })], [401, 401]);
    const stored = await host.sh(`cd ${STATE_DIRECTORY}/web; find .; cat */*`) + server.stderr;
    for (const secret of [operate, ...second]) assert.ok(!stored.includes(secret.slice(-64)));
  });

  await t.step("after ten wrong tokens an address waits, but not with one that has worked", async () => {
    const flags = ["--interface", "127.0.0.2"];
    const tryToken = (token: string) => statusOf(apiPath("/session"), { body: { token }, flags });
    const statuses = await Array.fromAsync({ length: 11 }, (_, guess) => tryToken(`guess-${guess}`));
    assert.deepEqual(statuses, [...Array(10).fill(401), 429]);
    assert.equal(await statusOf(apiPath("/status"), { token: "one more", flags }), 429);
    assert.equal(await tryToken(operate), 200);
  });

  await t.step("it takes a certificate, and says what is wrong with its flags", async () => {
    await trustReceivers(host);
    await using _tls = await startWeb(host, ["--listen=8791", "--tls-cert=receiver.pem", "--tls-key=receiver.key"]);
    assert.equal(await statusOf(`https://localhost:8791${apiPath("/session")}`, { token: operate }), 200);
    assert.match((await host.run(["web"])).stderr, /Cannot listen on 127.0.0.1:8790/);
    assert.equal((await host.run(["web", "--tls-cert=receiver.pem"])).code, 2);
  });

  await t.step("another command reads neither the server's code nor the page", async () => {
    await needTools("strace");
    const { stderr } = await host.exec(["strace", "--follow-forks", "--trace=openat", PROGRAM, "version"]);
    const opened = [...stderr.matchAll(/"([^"]*\/program-\w+\/[^"]*\.js)"/g)].map(([, path]) => path);
    const holding = (await host.sh("grep -rl --include='*.js' X-Session-Key /var/cache/kopi-docka")).split("\n");
    assert.deepEqual([opened.length > 0, holding.length], [true, 2]);
    assert.deepEqual(opened.filter((path) => holding.includes(path)), []);
  });

  await server.kill("SIGTERM");
  assert.equal((await server.result).code, 0);
});
