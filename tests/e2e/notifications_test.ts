import assert from "node:assert/strict";
import { Host, needTools } from "../rig/mod.ts";
import { RECEIVER, SMTP_PASSWORD, startHttpReceiver, startSmtpReceiver, trustReceivers } from "../rig/receivers.ts";

const TOKEN = "123456:token-of-the-test-bot-0123456789";
const TITLE = "kopi-docka on test-host: test";

Deno.test("notify-test reaches each service", async (t) => {
  await needTools("aiosmtpd");
  await using host = await Host.start({ engine: "none" });
  await trustReceivers(host);
  const [http, smtp] = await Promise.all([startHttpReceiver(host), startSmtpReceiver(host)]);
  const send = async (notifications: object, env = {}) => {
    const path = await host.writeConfig(
      { notifications: { enabled: true, ...notifications } },
      `/root/${crypto.randomUUID()}`,
    );
    return host.run(["--config", path, "--log-level", "DEBUG", "notify-test"], { env });
  };
  const delivered = async (notifications: object, env = {}) => {
    const { code, stderr } = await send(notifications, env);
    assert.equal(code, 0, stderr);
  };

  await t.step("a webhook stays on https, and gets Apprise's JSON", async () => {
    await delivered({ service: "webhook", url: "https://localhost:8443/${HOOK_ID}" }, { HOOK_ID: "abc" });
    const [{ method, url, headers, body }] = await http.take(1);
    assert.deepEqual([method, url, headers["content-type"]], [
      "POST",
      "https://localhost:8443/abc",
      "application/json",
    ]);
    const { version, title, type, message } = JSON.parse(body);
    assert.deepEqual([version, title, type], ["1.0", TITLE, "info"]);
    assert.match(message, /This is a test/);
  });

  await t.step("a redirect from https to http is refused", async () => {
    const { code, stderr } = await send({ service: "webhook", url: "https://localhost:8443/to-http" });
    assert.equal(code, 1);
    assert.match(stderr, /redirects to http:/);
    assert.equal((await http.take(1)).length, 1);
  });

  await t.step("a certificate for another name is refused, and the URL is not shown", async () => {
    const { code, stderr } = await send({ service: "webhook", url: "https://127.0.0.1:8443/short-key" });
    assert.equal(code, 1);
    assert.match(stderr, /Cannot reach 127.0.0.1:8443: .*certificate/);
    assert.doesNotMatch(stderr, /short-key/);
  });

  await t.step("ntfy gets a title and the token from secret_file", async () => {
    await host.writeFile("/root/token", "tk_from_the_file\n", 0o600);
    await delivered({ service: "ntfy", url: `${RECEIVER}/backups`, secret: "tk_loses", secret_file: "token" });
    const [{ url, headers, body }] = await http.take(1);
    assert.deepEqual([url, headers.title, headers.authorization], [
      `${RECEIVER}/backups`,
      TITLE,
      "Bearer tk_from_the_file",
    ]);
    assert.match(body, /^This is a test/);
  });

  await t.step("a 429 is waited out, as each service words it", async () => {
    await Promise.all([
      delivered({ service: "slack", url: `${RECEIVER}/limit-header` }),
      delivered({ service: "discord", url: `${RECEIVER}/limit-discord` }),
      delivered({ service: "telegram", url: "-10042", secret: TOKEN, api_url: `${RECEIVER}/limit-telegram` }),
    ]);
    const byUrl = Map.groupBy(await http.take(6), ({ url }) => url.replace(RECEIVER, ""));
    assert.deepEqual([...byUrl.keys()].sort(), [
      "/limit-discord?wait=true",
      "/limit-header",
      `/limit-telegram/bot${TOKEN}/sendMessage`,
    ]);
    for (const [first, second] of byUrl.values()) {
      assert.ok(second.time - first.time >= 1990, "it came back too early");
      assert.equal(second.body, first.body);
      assert.ok(first.body.includes(TITLE));
    }
  });

  await t.step("an outage gets three tries; a refusal, or a wait beyond the deadline, gets one", async () => {
    const paths = ["broken", "refuses/a-secret-token-in-the-path", "limit-long"];
    const results = await Promise.all(paths.map((path) => send({ service: "webhook", url: `${RECEIVER}/${path}` })));
    assert.deepEqual(results.map(({ code, stderr }) => [code, stderr.match(/answered (\d+)/)?.[1]]), [
      [1, "503"],
      [1, "404"],
      [1, "429"],
    ]);
    assert.doesNotMatch(results[1]!.stderr, /a-secret-token/);
    const requests = await http.take(5);
    assert.deepEqual(paths.map((path) => requests.filter(({ url }) => url.endsWith(path)).length), [3, 1, 1]);
  });

  await t.step("mail goes out plain, with STARTTLS and with TLS", async () => {
    const query = "?to=ops+backup@example.com,second@example.com&from=Kopi-Docka%20%3Cbackup@example.com%3E";
    const servers = {
      "mailto://me@example.com@localhost:2525": false,
      "mailtos://me@example.com@localhost:2587": true,
      "mailto://me@example.com@localhost:465": true,
    };
    for (const [server, encrypted] of Object.entries(servers)) {
      await delivered({ service: "email", url: server + query, secret: SMTP_PASSWORD });
      const [{ body, ...mail }] = await smtp.take(1);
      assert.deepEqual(mail, {
        user: "me@example.com",
        encrypted,
        from: "Kopi-Docka <backup@example.com>",
        to: ["ops+backup@example.com", "second@example.com"],
        subject: TITLE,
        type: "text/plain",
      });
      assert.match(body, /This is a test/);
    }
  });

  await t.step("mailtos never falls back to plain text, and a wrong password is an error", async () => {
    const plain = await send({ service: "email", url: "mailtos://me@localhost:2525", secret: SMTP_PASSWORD });
    assert.equal(plain.code, 1);
    assert.match(plain.stderr, /STARTTLS/);
    const wrong = await send({ service: "custom", url: "mailtos://me:not-the-password@localhost:2587" });
    assert.equal(wrong.code, 1);
    assert.match(wrong.stderr, /535/);
    assert.doesNotMatch(wrong.stderr, /not-the-password/);
    assert.deepEqual(await smtp.take(0), []);
  });

  await t.step("a config that cannot work says what is wrong with it", async () => {
    assert.match((await send({})).stderr, /No notification is configured/);
    assert.match((await send({ service: "pager", url: RECEIVER })).stderr, /"pager" is unknown/);
    assert.match((await send({ service: "webhook", url: "${UNSET}" })).stderr, /\$\{UNSET\}, which is not set/);
  });
});
