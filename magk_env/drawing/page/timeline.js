// The marks under the slider, a strip for each flight, and the moments that one can jump to.

const MARK = 4; // thousandths of the strip, at least
const REACH = 8; // pixels from a mark, within which a click means it
const KINDS = ["violation", "intervention"]; // the first is drawn on top, and is found first

class Timeline {
  /** `goTo` is given an event, or any moment as `{ time }`. */
  constructor(flights, end, goTo) {
    this.end = end;
    this.events = flights
      .flatMap((flight, pane) =>
        KINDS.flatMap((kind) => flight[`${kind}s`]).map((each) => Object.assign(each, { pane })),
      )
      .sort((a, b) => a.time - b.time);
    for (const flight of flights) {
      const name = document.getElementById("timeline").appendChild(document.createElement("span"));
      name.textContent = flights.length > 1 ? flight.name : "";
      const strip = this.stripOf(flight),
        eventAt = ({ offsetX }) => this.eventNear(flight, offsetX, strip.clientWidth);
      strip.addEventListener("click", (click) =>
        goTo(eventAt(click) ?? { time: (end * click.offsetX) / strip.clientWidth }),
      );
      strip.addEventListener("pointermove", (pointer) => {
        strip.title = eventAt(pointer)?.words ?? flight.name;
      });
    }
  }

  stripOf(flight) {
    const strip = Object.assign(document.createElement("canvas"), { width: 1000, height: 1 });
    const pen = document.getElementById("timeline").appendChild(strip).getContext("2d");
    for (const kind of KINDS.toReversed()) {
      pen.fillStyle = COLOURS[kind];
      for (const { time, until } of flight[`${kind}s`]) {
        const width = Math.max((1000 * (until - time)) / this.end, MARK);
        pen.fillRect(Math.min((1000 * time) / this.end, 1000 - MARK), 0, width, 1);
      }
    }
    return strip;
  }

  /** The event whose mark is nearest to `x` pixels along a strip, if any is within reach. */
  eventNear(flight, x, width) {
    const at = (this.end * x) / width,
      gap = ({ time, until }) => Math.max(time - at, at - until, 0);
    const within = (events) => events.filter((each) => gap(each) <= (this.end * REACH) / width);
    const near = KINDS.map((kind) => within(flight[`${kind}s`])).find(({ length }) => length);
    return near?.reduce((best, each) => (gap(each) < gap(best) ? each : best));
  }

  eventBefore(time) {
    return this.events.findLast((each) => each.time < time);
  }

  eventAfter(time) {
    return this.events.find((each) => each.time > time);
  }

  stepBefore(time) {
    return { time: (Math.ceil(time / STEP - 1e-6) - 1) * STEP };
  }

  stepAfter(time) {
    return { time: (Math.floor(time / STEP + 1e-6) + 1) * STEP };
  }
}
