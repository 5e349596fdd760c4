// What moves: each aircraft, with its trail, slot, commitment and wind.

const FEW = 6; // followers; in a larger team lines are thin, and trails short
const FINER = 3; // points drawn for each piece of a commitment
const SKETCHED = 1 + PIECES[0] + PIECES[1] + PIECES[2];
// Each face twice, once each way round: three.js is slow to draw double-sided glass.
const DART = new THREE.BufferGeometry().setFromPoints(
  [0, 1, 2, 0, 2, 3, 0, 4, 2, 2, 1, 0, 3, 2, 0, 2, 4, 0].map(
    (corner) =>
      new THREE.Vector3(
        ...[
          [0.6, 0, 0],
          [-0.4, 0.42, 0.05],
          [-0.2, 0, 0],
          [-0.4, -0.42, 0.05],
          [-0.36, 0, 0.24],
        ][corner],
      ),
  ),
);
const ARROW = new THREE.LatheGeometry(
  [
    [0, 0],
    [0.07, 0],
    [0.07, 0.65],
    [0.22, 0.65],
    [0, 1],
  ].map((each) => new THREE.Vector2(...each)),
).rotateX(Math.PI / 2);

/** The index of the last of the sorted `times` that is not after `time`, or else 0. */
function indexAt(times, time) {
  let [low, high] = [0, times.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle;
    else high = middle;
  }
  return low;
}

/** One aircraft's rows of `width` numbers, out of an array (times, aircraft, width). */
class Series {
  constructor(times, values, aircraft, width) {
    const stride = values.length / times.length;
    this.times = times;
    this.rows = times.map((_, at) =>
      values.subarray(at * stride + aircraft * width).subarray(0, width),
    );
  }

  at(time, angle = -1) {
    const at = indexAt(this.times, time),
      before = this.rows[at],
      after = this.rows[at + 1];
    if (!after || Number.isNaN(after[0])) return [...before];
    const share = Math.max(time - this.times[at], 0) / (this.times[at + 1] - this.times[at]);
    return Array.from(before, (value, column) => {
      const change = after[column] - value;
      return (
        value + share * (column === angle ? Math.atan2(Math.sin(change), Math.cos(change)) : change)
      );
    });
  }

  place(time) {
    return new THREE.Vector3(...this.at(time));
  }
}

class Aircraft extends THREE.Group {
  constructor(flight, index, colour) {
    super();
    this.poses = new Series(flight.times, flight.poses, index, 6);
    this.trail = new Tube(flight.times.length, colour, flight.followers.length > FEW ? 1 : 2.2).lay(
      this.poses.rows,
    );
    const look = { flatShading: true };
    const faint = { ...look, opacity: 0.55, transparent: true, depthFunc: THREE.GreaterDepth };
    this.body = new THREE.Mesh(DART, matte(colour, look));
    this.body.add(new THREE.Mesh(DART, matte(colour, faint)));
    this.add(this.trail, this.body);
  }

  pose(time, size) {
    const [x, y, z, heading, climb, bank] = this.poses.at(time, 3);
    this.body.visible = !Number.isNaN(x);
    this.body.position.set(x, y, z);
    this.body.rotation.set(-bank, -climb, heading, "ZYX");
    this.body.scale.setScalar(size);
  }
}

class Follower extends Aircraft {
  constructor(flight, index) {
    const [name, colour] = flight.followers[index],
      own = (each) => each.follower === index;
    super(flight, index + 1, colour);
    Object.assign(this, { name, index, flight });
    this.flies = this.poses.rows.map((row) => !Number.isNaN(row[0]));
    this.interventions = flight.interventions.filter(own);
    this.violations = flight.violations.filter(own);
    for (const kind of ["intervention", "violation"]) {
      for (const { time, until } of this[`${kind}s`]) {
        this.trail.paint(
          indexAt(flight.times, time),
          indexAt(flight.times, until) + 1,
          COLOURS[kind],
        );
      }
    }
    this.crosses = this.violations.map(({ place }) => crossAt(place));

    this.slots = new Series(flight.times, flight.slots, index, 3);
    const ring = new THREE.TorusGeometry(0.3, 0.025, 6, 24);
    this.slot = new THREE.Mesh(ring, overlay(colour));
    this.slot.renderOrder = 1;

    this.commitment = new Tube(
      (SKETCHED - 1) * FINER + 1,
      COLOURS.commitment,
      flight.followers.length > FEW ? 1.6 : 3.6,
    );
    this.commitment.paint(0, PIECES[0] * FINER, colour);
    this.commitment.layer(tubeMaterial(0, 0.2));

    this.winds = flight.winds && new Series(flight.times, flight.winds, index, 3);
    this.arrow = new THREE.Mesh(ARROW, matte(COLOURS.wind));
    this.add(this.slot, this.commitment, this.arrow, ...this.crosses);
  }

  pose(time, size, showsCommitment) {
    super.pose(time, size);
    const flying = (this.slot.visible = this.body.visible);
    const last = Math.min(indexAt(this.poses.times, time), this.flies.lastIndexOf(true));
    const since = this.flight.followers.length > FEW ? time - this.flight.unitTime : 0;
    this.trail.cut(Math.max(this.flies.indexOf(true), indexAt(this.poses.times, since)), last);
    this.slot.position.copy(this.slots.place(time));
    this.slot.scale.setScalar(size);
    this.crosses.forEach((cross, index) => {
      cross.visible = this.violations[index].time <= time;
      cross.scale.setScalar(size);
    });

    const sketch = flying && showsCommitment && this.sketchAt(time);
    this.commitment.visible = Boolean(sketch);
    if (sketch) this.commitment.lay(ahead(sketch, time));

    this.wind = flying && this.winds ? this.winds.place(time) : new THREE.Vector3();
    this.arrow.visible = this.wind.length() > 0;
    if (this.arrow.visible) {
      const way = this.wind.clone().normalize(),
        length = (2.2 * size * this.wind.length()) / this.flight.strongest;
      this.arrow.position.copy(this.body.position).addScaledVector(way, -length - 0.45 * size);
      this.arrow.quaternion.setFromUnitVectors(UP, way);
      this.arrow.scale.set(size, size, length);
    }
  }

  /** A series of x, y, z and radius; or nothing. One serves for many frames. */
  sketchAt(time) {
    const { commitments, commitmentTimes, followers } = this.flight;
    const first = (indexAt(commitmentTimes, time) * followers.length + this.index) * SKETCHED;
    if (!(commitmentTimes[0] <= time && Number.isFinite(commitments[5 * first]))) return null;
    if (this.sketch?.first !== first) {
      const row = (_, at) => [...commitments.subarray(5 * (first + at), 5 * (first + at + 1))];
      const points = smoothed(Array.from({ length: SKETCHED }, row));
      const times = points.map((point) => point.shift());
      this.sketch = { first, series: new Series(times, Float32Array.from(points.flat()), 0, 4) };
    }
    return this.sketch.series;
  }
}

/** With more points, on a spline through each of the nominal, the join and the leader's path. */
function smoothed(sketch) {
  const points = [sketch[0]];
  let first = 0;
  for (const pieces of PIECES) {
    const part = sketch.slice(first, (first += pieces) + 1);
    const spline = new THREE.CatmullRomCurve3(
      part.map((row) => new THREE.Vector3(...row.slice(1))),
    );
    for (let at = 1; at <= pieces * FINER; at++) {
      const share = at / pieces / FINER,
        time = part[0][0] + share * (part.at(-1)[0] - part[0][0]);
      const [before, after] = [Math.floor, Math.ceil].map((round) => part[round(at / FINER)][4]);
      points.push([
        time,
        ...spline.getPoint(share).toArray(),
        before + ((after - before) * (at % FINER)) / FINER,
      ]);
    }
  }
  return points;
}

/** Its points. Those that are already flown gather where it is at `time`. */
function ahead(series, time) {
  const now = series.at(time);
  return series.rows.map((row, at) => (series.times[at] < time ? now : row));
}

function crossAt(place) {
  const cross = new THREE.Group(),
    bar = new THREE.BoxGeometry(0.85, 0.17, 0.17);
  const look = overlay(COLOURS.violation);
  for (const angle of [1, -1]) cross.add(new THREE.Mesh(bar, look).rotateZ((angle * Math.PI) / 4));
  cross.position.set(...place);
  cross.renderOrder = 2;
  return cross;
}
