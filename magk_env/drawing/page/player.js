// The clock and the controls, which all panes share. An address that ends in #t=12&camera=overview
// opens paused at that moment.

const PACES = [0.25, 0.5, 1, 2, 4];
const [play, seek, clock, speed, subject, held, timeline] = [
  "play",
  "seek",
  "clock",
  "speed",
  "camera",
  "held",
  "timeline",
].map((id) => document.getElementById(id));
const end = (seek.max = Math.max(...flights.map(({ times }) => times.at(-1))));
const view = { subject: "team", turn: 0, tilt: 0, zoom: 1 };
let [time, playing, stale, lastFrame] = [0, true, true, null];

function setPlaying(on) {
  [playing, play.textContent] = [on, on ? "Pause" : "Play"];
}

function setSubject(name) {
  Object.assign(view, { subject: (subject.value = name), turn: 0, tilt: 0, zoom: 1 });
}

function followAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  if (asked.has("camera")) setSubject(asked.get("camera"));
  if (Number(asked.get("zoom")) > 0) view.zoom = Number(asked.get("zoom"));
  if (asked.has("t")) {
    time = Math.min(Math.max(Number(asked.get("t")) || 0, 0), end);
    setPlaying(false);
  }
}

function addMarks(flight) {
  const strip = Object.assign(document.createElement("canvas"), { width: 1000, height: 1 });
  const pen = timeline.appendChild(strip).getContext("2d");
  for (const kind of ["intervention", "violation"]) {
    pen.fillStyle = COLOURS[kind];
    for (const { time, until } of flight[`${kind}s`]) {
      pen.fillRect((1000 * time) / end, 0, Math.max((1000 * (until - time)) / end, 2), 1);
    }
  }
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

function addControls() {
  const stage = document.querySelector("main");
  const largest = flights.map(({ followers }) => followers).sort((a, b) => b.length - a.length)[0];
  for (const [name] of largest) subject.add(new Option(`Follow ${name}`, name));
  for (const [name, colour] of largest.length <= FEW ? largest.toReversed() : []) {
    const [entry, mark] = ["span", "b"].map((tag) => document.createElement(tag));
    [mark.textContent, mark.style.color] = ["▲", colour];
    entry.append(mark, ` ${name}`);
    document.getElementById("legend").prepend(entry);
  }
  // At first, the team flies about a turn radius in a second.
  const usual = Number(flights[0].unitTime.toPrecision(1));
  for (const rate of new Set([1, ...PACES.map((pace) => pace * usual)].sort((a, b) => a - b))) {
    speed.add(new Option(`${rate}×`, rate, false, rate === usual));
  }
  document.getElementById("traffic").hidden = flights.every(({ traffic }) => !traffic.length);
  held.disabled = flights.every(({ commitmentTimes }) => !commitmentTimes.length);
  held.checked = !held.disabled;
  listen(play, "click", () => setPlaying(!playing));
  listen(seek, "input", () => {
    time = seek.valueAsNumber;
    setPlaying(false);
  });
  listen(subject, "change", () => setSubject(subject.value));
  listen(held, "change", () => {});
  listen(window, "resize", () => {});
  listen(window, "hashchange", followAddress);
  listen(window, "keydown", ({ key, target }) => {
    if (key === " " && [document.body, seek].includes(target)) setPlaying(!playing);
  });
  stage.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    if (!buttons) return;
    view.turn -= movementX / 200;
    view.tilt = Math.min(Math.max(view.tilt + movementY / 200, -1), 0.8);
    stale = true;
  });
  listen(stage, "wheel", (event) => {
    event.preventDefault();
    view.zoom = Math.min(Math.max(view.zoom * 1.1 ** Math.sign(event.deltaY), 0.05), 20);
  });
}

function frame(now) {
  const seconds = Math.min((now - (lastFrame ?? now)) / 1000, 0.25);
  lastFrame = now;
  if (playing) time = time >= end ? 0 : Math.min(time + seconds * speed.value, end);
  if (playing || stale) {
    for (const pane of panes) pane.draw(time, view, held.checked);
    [seek.value, clock.textContent, stale] = [time, `${time.toFixed(1)} s`, false];
  }
  requestAnimationFrame(frame);
}

const panes = flights.map((flight) => new Pane(flight));
flights.forEach(addMarks);
addControls();
followAddress();
requestAnimationFrame(frame);
