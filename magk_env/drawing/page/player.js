// The clock and its controls, which all panes share. An address that ends in #t=12&camera=overview
// opens paused at that moment.

const PACES = [0.25, 0.5, 1, 2, 4];
const [play, seek, clock, speed, subject, held] = [
  "play",
  "seek",
  "clock",
  "speed",
  "camera",
  "held",
].map((id) => document.getElementById(id));
const end = (seek.max = Math.max(...flights.map(({ times }) => times.at(-1))));
const view = new View();
const timeline = new Timeline(flights, end, goTo);
const MOVES = {
  "previous-event": ["p", () => timeline.eventBefore(time)],
  "previous-step": [",", () => timeline.stepBefore(time)],
  "next-step": [".", () => timeline.stepAfter(time)],
  "next-event": ["n", () => timeline.eventAfter(time)],
};
let [time, playing, stale, lastFrame] = [0, true, true, null];

function setPlaying(on) {
  [playing, play.textContent] = [on, on ? "Pause" : "Play"];
}

function pauseAt(seconds) {
  [time, stale] = [Math.min(Math.max(seconds, 0), end), true];
  setPlaying(false);
}

/** To a moment, if there is one. For an event, the camera gives way until its follower is seen. */
function goTo(moment) {
  if (!moment) return;
  pauseAt(moment.time);
  const pane = panes[moment.pane];
  if (!pane || pane.shows(moment.follower, time, view)) return;
  const isOnAll = ["team", "overview"].includes(view.subject);
  view.follow((subject.value = isOnAll ? view.subject : pane.followers[moment.follower].name));
}

function followAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  if (asked.has("camera")) view.follow((subject.value = asked.get("camera")));
  if (Number(asked.get("zoom")) > 0) view.zoom = Number(asked.get("zoom"));
  if (asked.has("t")) pauseAt(Number(asked.get("t")) || 0);
}

function listen(target, kind, act) {
  target.addEventListener(
    kind,
    (event) => {
      act(event);
      stale = true;
    },
    { passive: false },
  );
}

/** What a key does, or nothing if it is left to the browser and to the control in focus. */
function actionOf({ key, target, ctrlKey, metaKey, altKey }) {
  if (ctrlKey || metaKey || altKey) return null;
  if (target.tagName === "SELECT" && key.startsWith("Arrow")) return null;
  if (key === " ") return target === held ? null : () => setPlaying(!playing);
  const onSlider = target === seek && { ArrowLeft: ",", ArrowRight: "." }[key];
  const move = Object.values(MOVES).find(([own]) => own === (onSlider || key.toLowerCase()));
  return move ? () => goTo(move[1]()) : view.actionOf(key);
}

function addControls() {
  const largest = flights.map(({ followers }) => followers).sort((a, b) => b.length - a.length)[0];
  for (const [name] of largest) subject.add(new Option(`Follow ${name}`, name));
  addLegend(flights, largest);
  // At first, the team flies about a turn radius in a second.
  const usual = Number(flights[0].unitTime.toPrecision(1));
  for (const rate of new Set([1, ...PACES.map((pace) => pace * usual)].sort((a, b) => a - b))) {
    speed.add(new Option(`${rate}×`, rate, false, rate === usual));
  }
  held.parentNode.hidden = flights.every(({ commitmentTimes }) => !commitmentTimes.length);
  for (const [id, [, destination]] of Object.entries(MOVES)) {
    listen(document.getElementById(id), "click", () => goTo(destination()));
  }
  listen(play, "click", () => setPlaying(!playing));
  listen(seek, "input", () => pauseAt(seek.valueAsNumber));
  listen(subject, "change", () => view.follow(subject.value));
  listen(held, "change", () => {});
  listen(window, "hashchange", followAddress);
  listen(window, "keydown", (event) => {
    const act = actionOf(event);
    if (!act) return;
    event.preventDefault();
    act();
  });
  const stage = document.querySelector("main");
  view.attach(stage, listen);
  new ResizeObserver(() => (stale = true)).observe(stage);
}

function frame(now) {
  const seconds = Math.min((now - (lastFrame ?? now)) / 1000, 0.25);
  lastFrame = now;
  if (playing) time = time >= end ? 0 : Math.min(time + seconds * speed.value, end);
  if (playing || stale) {
    [seek.value, clock.textContent, stale] = [time, inSeconds(time), false];
    for (const pane of panes) pane.draw(time, view, held.checked);
    document.getElementById("previous-event").disabled = !timeline.eventBefore(time);
    document.getElementById("next-event").disabled = !timeline.eventAfter(time);
  }
  requestAnimationFrame(frame);
}

const panes = flights.map((flight) => new Pane(flight));
addControls();
followAddress();
requestAnimationFrame(frame);
