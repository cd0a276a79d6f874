// The commands of the web page. They load its code only when they run, so that no other command pays for it.
import { type Command, Option } from "@commander-js/extra-typings";
import { UsageError } from "../../../errors.ts";
import { formatLocalTime } from "../../../quantities.ts";
import type { Cli } from "../../cli.ts";
import { examples } from "../../options.ts";
import { print, printJson } from "../../render/output.ts";
import { printTable } from "../../render/table.ts";

export function webCommand(program: Command, cli: Cli): void {
  program.command("web")
    .summary("Serve the web page and its API")
    .description(`Serve the web page and /api/v1. "kopi-docka web-token" gives the token to log in with`)
    .addOption(
      new Option("--listen <address>", "an IP address and a port").env("KOPI_DOCKA_WEB_LISTEN").default(
        "127.0.0.1:8790",
      ),
    )
    .addOption(
      new Option("--url <urls>", "where browsers find it, if that has a name or a path; commas part several")
        .env("KOPI_DOCKA_WEB_URL"),
    )
    .addOption(new Option("--tls-cert <file>", "a PEM certificate, with its chain").env("KOPI_DOCKA_WEB_TLS_CERT"))
    .addOption(new Option("--tls-key <file>", "its private key").env("KOPI_DOCKA_WEB_TLS_KEY"))
    .addHelpText("after", examples("web", "web --url https://nas.example.com/backups/", "web --listen 0.0.0.0:8790"))
    .action(async (options) => {
      cli.isService = true;
      cli.requireRoot();
      const { servePage } = await import("../../../web/server.ts");
      await servePage(cli, options);
    });
}

export function webTokenCommand(program: Command, cli: Cli): void {
  program.command("web-token")
    .summary("Make, list or revoke tokens for the web page")
    .description("Make a token for the web page and its API, which is shown once; or list or revoke them")
    .addOption(
      new Option("--role <role>", "read changes nothing and sees no file's content")
        .choices(["read", "operate"] as const).conflicts(["list", "revoke"]),
    )
    .addOption(new Option("--name <text>", "what the new token is for").conflicts(["list", "revoke"]))
    .addOption(new Option("--list", "list the tokens").conflicts("revoke"))
    .option("--revoke <id>", "end a token, and the sessions that were opened with it")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      examples("web-token --role operate", "web-token --role read --name dashboard", "web-token --revoke 3f9c01d27a6e"),
    )
    .action(async ({ role, name, list, revoke, json }) => {
      cli.requireRoot();
      const { createToken, listTokens, revokeToken } = await import("../../../web/access/tokens.ts");
      if (role) {
        const created = await createToken(role, name);
        if (json) return printJson(created);
        print(created.token);
        cli.reporter.info(`It is shown only this once. "kopi-docka web-token --revoke ${created.id}" ends it.`);
      } else if (revoke !== undefined) {
        await revokeToken(revoke);
        if (json) printJson({ revoked: revoke });
        else print(`The token ${revoke} is revoked.`);
      } else if (list) {
        const tokens = await listTokens();
        if (json) return printJson({ tokens });
        if (tokens.length === 0) return print("There are no tokens.");
        printTable(
          ["Id", "Role", "Made", "Name"],
          tokens.map((
            { id, role, created_at, name },
          ) => [id, role, formatLocalTime(new Date(created_at)), name ?? "-"]),
        );
      } else {
        throw new UsageError("Nothing says what to do", "Pass --role operate, --role read, --list or --revoke ID.");
      }
    });
}
