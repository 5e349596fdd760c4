// The marks under the slider, a strip for each flight, and the moments that one can jump to.

const MARK = 4; // thousandths of the strip, at least
const REACH = 8; // pixels from a mark, within which a click means it
const KINDS = ["violation", "intervention"]; // the first is drawn on top, and is found first

class Timeline {
  constructor(flights, end, pauseAt) {
    this.end = end;
    const events = flights.flatMap((flight) => KINDS.flatMap((kind) => flight[`${kind}s`]));
    this.moments = events.map(({ time }) => time).sort((a, b) => a - b);
    for (const flight of flights) {
      const strip = this.stripOf(flight),
        eventAt = ({ offsetX }) => this.eventNear(flight, offsetX, strip.clientWidth);
      strip.addEventListener("click", (click) =>
        pauseAt(eventAt(click)?.time ?? (end * click.offsetX) / strip.clientWidth),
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
    return this.moments.findLast((moment) => moment < time) ?? time;
  }

  eventAfter(time) {
    return this.moments.find((moment) => moment > time) ?? time;
  }

  stepBefore(time) {
    return (Math.ceil(time / STEP - 1e-6) - 1) * STEP;
  }

  stepAfter(time) {
    return (Math.floor(time / STEP + 1e-6) + 1) * STEP;
  }
}
