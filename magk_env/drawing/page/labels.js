// The words that hang from aircraft, placed so that they hide neither each other nor a small team.

const LETTERS = 60; // of a name or a reason, at most
const AROUND = 26; // pixels around an aircraft that a label keeps free
const STEP = Math.min(...flights.map(({ step }) => step)); // seconds

/** With enough digits to tell one step from the next. */
function inSeconds(time) {
  return `${time.toFixed(Math.min(Math.max(Math.ceil(-Math.log10(STEP / 5) - 1e-9), 1), 9))} s`;
}

function shortened(words) {
  const letters = [...words];
  return letters.length > LETTERS ? `${letters.slice(0, LETTERS - 1).join("")}…` : words;
}

/** Gives each of a flight's events its `words`. */
function describeEvents({ followers, violations, interventions }) {
  for (const each of violations) {
    const [name] = followers[each.follower];
    each.words = `${name} hit ${shortened(each.culprit)} at ${inSeconds(each.time)}`;
  }
  for (const each of interventions) {
    const [[name], reason] = [followers[each.follower], shortened(each.reason)];
    each.words = `filter changes ${name}'s action: ${reason === "no join" ? "no way back" : reason}`;
  }
}

/** `labels` have a kind, words and a place; `kept` are places to leave free. All are in pixels. */
function placeLabels(pane, labels, kept) {
  for (const old of pane.querySelectorAll(".label")) old.remove();
  const header = pane.querySelector("header");
  const written = [
    rectangle(header.offsetLeft, header.offsetTop, header.offsetWidth, header.offsetHeight),
  ];
  const aircraft = kept.map(([x, y]) => rectangle(x - AROUND, y - AROUND, 2 * AROUND, 2 * AROUND));
  for (const { kind, words, place, isNeeded } of labels) {
    const label = pane.appendChild(document.createElement("div"));
    Object.assign(label, { className: `label ${kind}`, textContent: words });
    const [[x, y], { offsetWidth: width, offsetHeight: height }] = [place, label];
    const left = Math.max(Math.min(x - width / 2, pane.clientWidth - width - 2), 2),
      tops = [];
    for (let top = y + AROUND; top + height <= pane.clientHeight - 2; top += 2) tops.push(top);
    for (let top = y - AROUND - height; top >= 0; top -= 2) tops.push(top);
    const clearOf = (taken) =>
      tops.find((top) => !taken.some((each) => each.intersectsBox(rectangle(left, top, width, height))));
    // In a crowded pane a label that is needed may hide an aircraft, but never other words.
    const top = clearOf([...written, ...aircraft]) ?? (isNeeded ? clearOf(written) : undefined);
    if (top === undefined) {
      label.remove();
      continue;
    }
    written.push(rectangle(left, top, width, height));
    const stem = (top > y ? top - y : y - top - height) - AROUND / 2;
    label.style.cssText = `left: ${left}px; top: ${top}px; --colour: ${COLOURS[kind]};
      --stem: ${stem}px; --stem-left: ${x - left}px; --stem-top: ${top > y ? -stem : height}px`;
  }
}

function rectangle(left, top, width, height) {
  return new THREE.Box2(new THREE.Vector2(left, top), new THREE.Vector2(left + width, top + height));
}
