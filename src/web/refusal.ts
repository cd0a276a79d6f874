import { Failure } from "../errors.ts";

/** An error that the request is to blame for, with its HTTP status. */
export class Refusal extends Failure {
  constructor(readonly status: number, message: string, hint: string, readonly headers: Record<string, string> = {}) {
    super(message, hint);
  }
}
