// What a route of the API is: its schemas check the request, type the answer and make the OpenAPI document.
import { z } from "zod";
import type { Reporter } from "../../events.ts";
import type { Invocation } from "../../operations/invocation.ts";
import type { HostReader } from "../../operations/reading/reader.ts";
import type { TokenAttempts } from "../access/attempts.ts";
import type { Admitted, RouteAccess } from "../access/gate.ts";
import type { Launcher } from "../launcher.ts";
import { Refusal } from "../refusal.ts";

export const API_ROOT = "/api/v1";

export interface Services {
  reader: HostReader;
  launcher: Launcher;
  attempts: TokenAttempts;
  reporter: Reporter;
}

export interface RouteCall extends Services {
  invocation: Invocation;
  request: Admitted;
  /** The `:id` of the path. */
  id: string;
}

interface Description<Input extends z.ZodObject, Output extends z.ZodType> {
  method: "GET" | "POST" | "DELETE";
  path: string;
  access: RouteAccess;
  summary: string;
  /** The query of a GET, and else the body, which is JSON. */
  input?: Input;
  /** Undefined for a download. */
  output?: Output;
  status?: 200 | 202;
}

export interface Route extends Description<z.ZodObject, z.ZodType> {
  answer(call: RouteCall): Promise<Response>;
}

export function defineRoute<Input extends z.ZodObject, Output extends z.ZodType>(
  description: Description<Input, Output>,
  handle: (input: z.output<Input>, call: RouteCall) => Promise<NoInfer<z.output<Output>> | Response>,
): Route {
  const { method, input = z.strictObject({}), status = 200 } = description;
  return {
    ...description,
    async answer(call): Promise<Response> {
      const { url, body } = call.request;
      const parsed = input.safeParse(method === "GET" ? Object.fromEntries(url.searchParams) : jsonOf(body));
      if (!parsed.success) {
        const problems = parsed.error.issues.slice(0, 3).map(({ path, message }) => [...path, message].join(": "));
        throw new Refusal(400, `The request is not as expected (${problems.join("; ")})`, SEE_DOCUMENT);
      }
      const result = await handle(parsed.data as z.output<Input>, call);
      return result instanceof Response ? result : Response.json(result, { status });
    },
  };
}

const SEE_DOCUMENT = `${API_ROOT}/openapi.json describes it.`;

function jsonOf(body: string): unknown {
  try {
    return JSON.parse(body || "{}");
  } catch {
    throw new Refusal(400, "The request's body is not valid JSON", SEE_DOCUMENT);
  }
}
