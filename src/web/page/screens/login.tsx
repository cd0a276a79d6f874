// Asks for a token, and says where one comes from.
import { useState } from "preact/hooks";
import { logIn } from "../client.ts";
import { useAction } from "../hooks.ts";
import { Fault } from "../parts/basics.tsx";

export function LoginScreen({ onLogin }: { onLogin(): void }) {
  const [token, setToken] = useState("");
  const action = useAction();
  const submit = (event: Event): void => {
    event.preventDefault();
    action.run(() => logIn(token).then(onLogin));
  };
  return (
    <main class="login">
      <form class="card card-body" onSubmit={submit}>
        <div class="brand">
          <img src="icon.svg" alt="" width="36" height="36" />
          <h1>kopi-docka</h1>
        </div>
        <label class="field">
          <span>Token</span>
          <input
            type="password"
            value={token}
            onInput={(event) => setToken(event.currentTarget.value)}
            autocomplete="current-password"
            maxLength={200}
            autofocus
            required
          />
        </label>
        <Fault error={action.error} />
        <button type="submit" class="primary">Log in</button>
        <p class="muted">To get a token, run this on the server:</p>
        <code class="command">sudo kopi-docka web-token --role operate</code>
      </form>
    </main>
  );
}
