// Every route of /api/v1. This is a public contract: routes and fields may be added, and none may go or change.
import { z } from "zod";
import { ACTION_ROUTES } from "./actions.ts";
import { FILE_ROUTES } from "./files.ts";
import { openApiDocument } from "./openapi.ts";
import { OVERVIEW_ROUTES } from "./overview.ts";
import { defineRoute, type Route } from "./route.ts";
import { RUN_ROUTES } from "./runs.ts";
import { SESSION_ROUTES } from "./session.ts";

export const ROUTES: Route[] = [
  ...SESSION_ROUTES,
  ...OVERVIEW_ROUTES,
  ...FILE_ROUTES,
  ...RUN_ROUTES,
  ...ACTION_ROUTES,
  defineRoute(
    { method: "GET", path: "/openapi.json", access: "read", summary: "This document", output: z.looseObject({}) },
    () => Promise.resolve(openApiDocument(ROUTES)),
  ),
];
