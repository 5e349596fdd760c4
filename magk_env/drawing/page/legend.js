// The key to the marks. It lists only those that these flights have.

function addLegend(flights, followers) {
  const any = (key) => flights.some((flight) => flight[key]?.length),
    [, colour] = followers[0];
  const named = followers.length <= FEW ? followers : [[`${followers.length} followers`, colour]];
  const strays = flights.some(({ traffic }) => traffic.some(({ stray }) => stray)),
    soon = Number(flights[0].unitTime.toPrecision(2));
  const isWindy = flights.some(({ strongest }) => strongest),
    sleeve = isWindy ? "tube, within which the wind may push it" : "margin";
  const names = (kind, key) =>
    flights.some((flight) => flight[kind].some((each) => each[key].startsWith("obstacle ")));
  const entries = [
    ["▲", COLOURS.leader, "leader"],
    ...named.map(([name, own]) => ["▲", own, name]),
    ["○", colour, "a follower's slot"],
    any("commitmentTimes") && ["━", colour, "ahead: its policy's plan, as checked"],
    any("commitmentTimes") && ["━", COLOURS.commitment, "its way back to the leader's path"],
    any("commitmentTimes") && ["▬", `${COLOURS.commitment}44`, `their ${sleeve}`],
    any("interventions") && ["━", COLOURS.intervention, "the filter steps in"],
    names("interventions", "reason") && ["■", TINTS[AVOIDED], "the obstacle that it gives as its reason"],
    any("violations") && ["✖", COLOURS.violation, "violation"],
    names("violations", "culprit") && ["■", TINTS[HIT], "the obstacle that was hit"],
    any("traffic") && ["◆", COLOURS.traffic, "traffic, in its separation, and its course"],
    strays && ["◍", COLOURS.traffic, "an intruder's declared volume"],
    strays && ["●", `${COLOURS.traffic}55`, `its reach in ${soon} s, by its last report`],
    isWindy && ["→", COLOURS.wind, "wind"],
  ];
  for (const [sign, tint, words] of entries.filter(Boolean)) {
    const [entry, mark] = ["span", "b"].map((tag) => document.createElement(tag));
    [mark.textContent, mark.style.color] = [sign, tint];
    entry.append(mark, ` ${words}`);
    document.getElementById("legend").append(entry);
  }
}
