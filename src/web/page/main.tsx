// The page's frame: the login, the header, and the screen that the address names.
import { type ComponentChildren, render } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Caller } from "../api/schemas/common.ts";
import { happenings, hasSession, logOut } from "./client.ts";
import { CallerContext, useAction, useAnswer } from "./hooks.ts";
import { linkTo, type ScreenQuery, useLocation } from "./navigation.ts";
import { Empty, Heading, Loaded } from "./parts/basics.tsx";
import { RunningBar } from "./parts/running-bar.tsx";
import { ChangesScreen } from "./screens/changes.tsx";
import { FilesScreen } from "./screens/files.tsx";
import { LoginScreen } from "./screens/login.tsx";
import { OverviewScreen } from "./screens/overview.tsx";
import { RestoreScreen } from "./screens/restore.tsx";
import { RunScreen } from "./screens/run.tsx";
import { RunsScreen } from "./screens/runs.tsx";
import { UndoScreen } from "./screens/undo.tsx";
import { UnitScreen } from "./screens/unit.tsx";
import { UpdateUndoScreen } from "./screens/update-undo.tsx";

const SCREENS = new Map<string, (parameters: ScreenQuery) => ComponentChildren>([
  ["", OverviewScreen],
  ["unit", UnitScreen],
  ["files", FilesScreen],
  ["changes", ChangesScreen],
  ["restore", RestoreScreen],
  ["undo", UndoScreen],
  ["update-undo", UpdateUndoScreen],
  ["runs", RunsScreen],
  ["run", RunScreen],
]);

function Page() {
  const [isIn, setIsIn] = useState(hasSession);
  useEffect(() => happenings.addEventListener("logout", () => setIsIn(false)), []);
  return isIn ? <Session /> : <LoginScreen onLogin={() => setIsIn(true)} />;
}

function Session() {
  const answer = useAnswer<Caller>("/session");
  if (answer.data) return <Frame caller={answer.data} />;
  return (
    <main>
      <Loaded answer={answer} title="kopi-docka">{() => null}</Loaded>
    </main>
  );
}

function Frame({ caller }: { caller: Caller }) {
  const { screen, parameters } = useLocation();
  const leaving = useAction();
  const Screen = SCREENS.get(screen) ?? NoScreen;
  const isRuns = screen.startsWith("run");
  const { host, unit, id } = parameters;
  return (
    <CallerContext.Provider value={caller}>
      <header class="top">
        <div class="top-inner">
          <a class="brand" href={linkTo("")}>
            <img src="icon.svg" alt="" width="26" height="26" />
            <span>kopi-docka</span>
          </a>
          <nav aria-label="Main">
            <a href={linkTo("")} aria-current={isRuns ? undefined : "page"}>Overview</a>
            <a href={linkTo("runs")} aria-current={isRuns ? "page" : undefined}>Runs</a>
          </nav>
          <span class="who">{caller.host}{caller.role === "read" && " · read only"}</span>
          <button type="button" class="quiet" onClick={() => leaving.run(logOut)}>Log out</button>
        </div>
      </header>
      <main>
        <RunningBar isHidden={isRuns || ["restore", "undo", "update-undo"].includes(screen)} />
        <Screen {...parameters} key={JSON.stringify([screen, host, unit, id])} />
      </main>
    </CallerContext.Provider>
  );
}

function NoScreen() {
  return (
    <>
      <Heading title="No such page" />
      <Empty title="This address leads nowhere">
        <a href={linkTo("")}>Go to the overview</a>
      </Empty>
    </>
  );
}

render(<Page />, document.getElementById("page") ?? document.body);
