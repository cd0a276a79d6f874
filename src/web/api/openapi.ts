// Makes the OpenAPI document from the routes and their schemas.
import { z } from "zod";
import { VERSION } from "../../version.ts";
import { KEY_HEADER } from "../access/gate.ts";
import { API_ROOT, type Route } from "./route.ts";
import { errorSchema } from "./schemas/common.ts";

const DESCRIPTION = "Routes and fields may be added to this version; none is removed or changes its meaning. " +
  `x-access is the role that a route needs. The page itself sends a cookie and ${KEY_HEADER} in place of a token.`;

export function openApiDocument(routes: Route[]): Record<string, unknown> {
  const byPath = Map.groupBy(routes, ({ path }) => path.replace(":id", "{id}"));
  return {
    openapi: "3.1.0",
    info: { title: "kopi-docka", version: VERSION, description: DESCRIPTION },
    // Relative to this document, so that it holds under a sub-path.
    servers: [{ url: ".", description: API_ROOT }],
    security: [{ token: [] }],
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer", description: `From "kopi-docka web-token"` } },
      responses: { error: { description: "The cause and the next step", content: asJson(errorSchema) } },
    },
    paths: Object.fromEntries(
      [...byPath].map((
        [path, own],
      ) => [path, Object.fromEntries(own.map((r) => [r.method.toLowerCase(), operation(r)]))]),
    ),
  };
}

function operation({ method, path, access, summary, input, output, status = 200 }: Route): object {
  const { properties = {}, required = [] } = input ? jsonSchemaOf(input) : {};
  const query = Object.entries(method === "GET" ? properties : {})
    .map(([name, schema]) => ({ name, in: "query", required: required.includes(name), schema }));
  const id = path.includes(":id") ? [{ name: "id", in: "path", required: true, schema: { type: "string" } }] : [];
  return {
    operationId: method.toLowerCase() + path.replace(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase()),
    summary,
    "x-access": access,
    ...access === "open" && { security: [] },
    parameters: [...id, ...query],
    ...input && method !== "GET" && { requestBody: { required: required.length > 0, content: asJson(input) } },
    responses: {
      [status]: { description: summary, content: output ? asJson(output) : { "application/octet-stream": {} } },
      default: { $ref: "#/components/responses/error" },
    },
  };
}

function asJson(schema: z.ZodType): object {
  return { "application/json": { schema: jsonSchemaOf(schema) } };
}

/** As input, an object's schema lets further fields through, which a client of a later release must. */
function jsonSchemaOf(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}
