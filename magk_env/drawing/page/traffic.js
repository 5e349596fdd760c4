// Other traffic. Each kind of mark is one object for all tracks, so that thousands stay quick.

const AHEAD = 3; // turn radii of the team's flight, for which a track's course is drawn
const DASHES = 8; // in that course
const NAMED = 3; // tracks at once, at most
const NEAR = 3; // turn radii from the team to a track's separation, within which it is named

class Traffic extends THREE.Group {
  constructor(flight) {
    super();
    const places = floatsOf(flight.trafficPlaces),
      count = Math.max(flight.traffic.length, 1);
    let first = 0;
    this.ahead = AHEAD * flight.unitTime;
    this.tracks = flight.traffic.map((track) => {
      const own = places.subarray(3 * first, 3 * (first += track.times.length));
      const bounds = track.bounds && new Series(track.times, floatsOf(track.bounds), 0, 7);
      return { ...track, bounds, series: new Series(track.times, own, 0, 3) };
    });
    const glass = matte("#ffffff", { opacity: 0.2, transparent: true, depthWrite: false });
    this.shells = new THREE.InstancedMesh(new THREE.SphereGeometry(1, 20, 12), glass, count);
    this.shells.setColorAt(0, linear(COLOURS.traffic)); // which makes room for all
    const look = matte(COLOURS.traffic, { flatShading: true });
    this.bodies = new THREE.InstancedMesh(new THREE.OctahedronGeometry(0.3), look, count);
    const ends = new THREE.BufferAttribute(new Float32Array(6 * DASHES * count), 3);
    this.courses = new THREE.LineSegments(
      new THREE.BufferGeometry().setAttribute("position", ends),
      new THREE.LineBasicMaterial({ color: linear(COLOURS.traffic) }),
    );
    this.courses.frustumCulled = false;
    const faint = { color: linear(COLOURS.traffic), transparent: true, depthWrite: false };
    [this.volumes, this.reaches] = [{ wireframe: true, opacity: 0.16 }, { opacity: 0.1 }].map(
      (look) =>
        new THREE.InstancedMesh(
          new THREE.SphereGeometry(1, 20, 12).rotateX(Math.PI / 2),
          new THREE.MeshBasicMaterial({ ...faint, ...look }),
          count,
        ),
    );
    this.add(this.shells, this.bodies, this.courses, this.volumes, this.reaches);
  }

  /** Only the tracks that are present are drawn. `marked` has looks by name. */
  pose(time, size, marked) {
    const { shells, bodies, courses, volumes, reaches } = this,
      ends = courses.geometry.attributes.position,
      matrix = new THREE.Matrix4();
    const tints = { [AVOIDED]: linear(COLOURS.intervention), [HIT]: linear(COLOURS.violation) },
      usual = linear(COLOURS.traffic);
    this.present = this.tracks.filter(({ times }) => times[0] <= time && time <= times.at(-1));
    this.present.forEach((track, index) => {
      const { series, name, wide, tall } = track,
        scale = Math.min(size, 2 * wide, 2 * tall);
      track.position = series.place(time);
      shells.setMatrixAt(index, matrix.makeScale(wide, wide, tall).setPosition(track.position));
      shells.setColorAt(index, tints[marked.get(name)] ?? usual);
      bodies.setMatrixAt(index, matrix.makeScale(scale, scale, scale).setPosition(track.position));
      for (let end = 0; end < 2 * DASHES; end++) {
        const then = time + (this.ahead * end) / (2 * DASHES - 1);
        ends.setXYZ(2 * DASHES * index + end, ...series.at(then));
      }
    });
    const straying = this.present.filter(({ bounds }) => bounds);
    straying.forEach(({ bounds, stray, wide, tall }, index) => {
      const row = bounds.at(time);
      const ball = (first, radius) =>
        matrix
          .makeScale(wide + radius, wide + radius, tall + radius)
          .setPosition(...row.slice(first, first + 3));
      volumes.setMatrixAt(index, ball(0, stray));
      reaches.setMatrixAt(index, ball(3, row[6]));
    });
    volumes.count = reaches.count = straying.length;
    volumes.instanceMatrix.needsUpdate = reaches.instanceMatrix.needsUpdate = true;
    shells.count = bodies.count = this.present.length;
    courses.geometry.setDrawRange(0, 2 * DASHES * this.present.length);
    for (const each of [shells.instanceMatrix, shells.instanceColor, bodies.instanceMatrix, ends])
      each.needsUpdate = true;
  }

  /** Labels for the present tracks that are `marked`, and then those nearest to any of `places`. */
  names(places, marked) {
    const gapOf = ({ position, wide }) =>
      Math.min(...places.map((place) => place.distanceTo(position))) - wide;
    return this.present
      .map((track) => ({ body: track, gap: gapOf(track), isNeeded: marked.has(track.name) }))
      .filter(({ gap, isNeeded }) => isNeeded || gap < NEAR)
      .sort((a, b) => b.isNeeded - a.isNeeded || a.gap - b.gap)
      .slice(0, NAMED)
      .map((each) => ({ ...each, kind: "traffic", words: shortened(each.body.name) }));
  }
}
