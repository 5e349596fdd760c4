// One flight's part of the window: its camera, and the words over it.

const FIELD = 40; // degrees, across the window's shorter side
const LABELS = 4; // at once, at most
const LINGER = 0.5; // turn radii of flight, for which a label outlasts its cause

/** Towards a camera that looks along `bearing`, and down by `up`; both in radians. */
function eyeOf(bearing, up) {
  return new THREE.Vector3(-Math.cos(bearing), -Math.sin(bearing), Math.tan(up));
}

class Pane {
  constructor(flight) {
    for (const key of ["poses", "slots", "winds", "commitments"]) {
      flight[key] = flight[key] === null ? null : floatsOf(flight[key]);
    }
    describeEvents(flight);
    this.flight = flight;
    this.element = document.querySelector("#pane").content.firstChild.cloneNode(true);
    document.querySelector("main").append(this.element);
    const [title, verdict, wind] = this.element.querySelector("header").children;
    [title.textContent, verdict.textContent, this.windLine] = [flight.name, flight.verdict, wind];
    verdict.style.color = flight.violations.length ? COLOURS.violation : "";

    this.renderer = new THREE.WebGLRenderer({ canvas: this.element.firstChild, antialias: true });
    this.renderer.outputEncoding = THREE.sRGBEncoding;
    this.renderer.physicallyCorrectLights = true;
    this.renderer.shadowMap.enabled = true;
    this.camera = new THREE.PerspectiveCamera();
    this.camera.up.copy(UP);
    this.leader = new Aircraft(flight, 0, COLOURS.leader);
    this.followers = flight.followers.map((_, index) => new Follower(flight, index));
    this.traffic = new Traffic(flight);
    this.world = new World(flight).add(this.leader, ...this.followers, this.traffic);
  }

  /** `view` has the subject's name, and the turn, tilt and zoom that the user has added. */
  draw(time, view, showsCommitments) {
    time = Math.min(time, this.flight.times.at(-1));
    const distance = this.aim(time, view),
      team = [this.leader, ...this.followers];
    const size = Math.min(Math.max(this.flight.size, 0.02 * distance), 0.06 * distance);
    for (const each of team) each.pose(time, size, showsCommitments);
    for (const { slot, crosses } of this.followers) {
      for (const each of [slot, ...crosses]) each.quaternion.copy(this.camera.quaternion);
    }
    const events = this.eventsAt(time),
      marked = new Map(events.toReversed().map((each) => each.mark));
    const watched = view.subject === "overview" ? [] : team.filter(({ body }) => body.visible);
    const some = watched.filter((_, index) => index % Math.ceil(watched.length / 8) === 0);
    this.world.reveal(
      this.camera.position,
      some.map(({ body }) => body.position),
      marked,
    );
    this.traffic.pose(time, size, marked);
    this.renderer.render(this.world, this.camera);
    const flying = team.filter(({ body }) => body.visible).map(({ body }) => body.position);
    const names = this.traffic.names(flying, marked);
    if (this.flight.strongest) {
      const speed = Math.max(...this.followers.map(({ wind }) => wind.length()));
      const [now, most] = [speed, this.flight.strongest].map((each) => each.toPrecision(2));
      this.windLine.textContent = `wind now ${now} m/s; the flight's strongest is ${most} m/s`;
    }
    this.label([...events.slice(0, LABELS).map((each) => ({ ...each, isNeeded: true })), ...names]);
  }

  /** Returns the camera's distance. */
  aim(time, { subject, turn, tilt, zoom }) {
    const { clientWidth: width, clientHeight: height } = this.element,
      { camera, renderer, world } = this;
    const canvas = renderer.domElement,
      scale = Math.min(devicePixelRatio, 2);
    if (
      canvas.width !== Math.floor(scale * width) ||
      canvas.height !== Math.floor(scale * height)
    ) {
      renderer.setDrawingBufferSize(width, height, scale);
    }
    const shot = this.shotOf(subject, time),
      distance = shot.distance * zoom;
    const bearing = shot.bearing + turn,
      up = Math.min(Math.max(shot.up + tilt, 0.02), 1.55);
    camera.position.copy(eyeOf(bearing, up)).setLength(distance).add(shot.target);
    camera.lookAt(shot.target);
    const half = Math.tan((FIELD * Math.PI) / 360) * Math.max(height / width, 1);
    Object.assign(camera, { fov: (Math.atan(half) * 360) / Math.PI, aspect: width / height });
    Object.assign(camera, { near: distance / 20, far: 3 * distance + 4 * world.reach });
    Object.assign(world.fog, { near: 1.2 * distance, far: 3 * distance + 12 });
    camera.updateProjectionMatrix();
    perPixel.value = (2 * half) / height;
    return distance;
  }

  shotOf(subject, time) {
    if (subject === "overview") return this.overview();
    const unit = this.flight.unitTime;
    const one = this.followers.find(
      ({ name, poses }) => name === subject && !Number.isNaN(poses.at(time)[0]),
    );
    const { poses } = one ?? this.leader,
      now = poses.place(time);
    // The course over a while, so that the camera does not jerk at each turn.
    const [before, after] = [-1.5, 1.5].map((share) => poses.place(time + share * unit));
    const course = (Number.isNaN(after.x) ? now : after)
      .clone()
      .sub(Number.isNaN(before.x) ? now : before);
    const others = (one ? [] : this.followers).flatMap(({ poses, slots }) => [poses, slots]);
    const places = [now, ...others.map((each) => each.place(time)).filter(({ x }) => !Number.isNaN(x))];
    const target = new THREE.Box3().setFromPoints(places).getCenter(new THREE.Vector3());
    const spread = Math.max(...places.map((each) => target.distanceTo(each)));
    // So far off, a ball around them all fits the window's shorter side.
    const distance = Math.max(5 + spread, (spread + 1) / Math.sin((0.9 * FIELD * Math.PI) / 360));
    target.addScaledVector(course.normalize(), 0.5);
    return { target, distance, bearing: Math.atan2(course.y, course.x) + 0.3, up: 0.8 };
  }

  /** From the side of the leader's route, and just far enough to hold every path. */
  overview() {
    const { rows } = this.leader.poses,
      [first, last] = [rows[0], rows.at(-1)],
      up = 1.1;
    const bearing = Math.atan2(last[1] - first[1], last[0] - first[0]) + Math.PI / 2;
    const seen = new THREE.Matrix4().lookAt(eyeOf(bearing, up), new THREE.Vector3(), UP);
    const box = new THREE.Box3(),
      place = new THREE.Vector3(),
      inverse = seen.clone().invert();
    for (const { poses } of [this.leader, ...this.followers]) {
      for (const row of poses.rows)
        if (!Number.isNaN(row[0])) box.expandByPoint(place.fromArray(row).applyMatrix4(inverse));
    }
    const { x, y, z } = box.expandByScalar(1).getSize(place),
      { clientWidth, clientHeight } = this.element;
    const across =
      Math.min(clientWidth, clientHeight) * Math.max(x / clientWidth, y / clientHeight);
    const distance = (1.1 * across) / 2 / Math.tan((FIELD * Math.PI) / 360) + z / 2;
    return { target: box.getCenter(new THREE.Vector3()).applyMatrix4(seen), distance, bearing, up };
  }

  /** For each follower what has just befallen it, violations first. */
  eventsAt(time) {
    const isNow = (each) => each.time <= time && time <= each.until + LINGER * this.flight.unitTime;
    const hits = [],
      changes = [];
    for (const { body, violations, interventions } of this.followers.filter(
      ({ body }) => body.visible,
    )) {
      const hit = violations.findLast(isNow),
        change = interventions.findLast(isNow);
      if (hit) hits.push({ body, kind: "violation", words: hit.words, mark: [hit.culprit, HIT] });
      else if (change) {
        const { words, reason } = change;
        changes.push({ body, kind: "intervention", words, mark: [reason, AVOIDED] });
      }
    }
    return [...hits, ...changes];
  }

  /** Whether this view has that follower in the picture. */
  shows(follower, time, view) {
    this.aim(time, view);
    this.camera.updateMatrixWorld();
    return Boolean(this.onScreen(this.followers[follower].poses.place(time)));
  }

  /** Pixels from the left and the top; null if the place is out of the picture. */
  onScreen(place) {
    const { x, y, z } = place.clone().project(this.camera);
    if (!(Math.max(Math.abs(x), Math.abs(y), Math.abs(z)) <= 1)) return null;
    return [((1 + x) / 2) * this.element.clientWidth, ((1 - y) / 2) * this.element.clientHeight];
  }

  label(events) {
    const few = this.followers.length <= FEW ? this.followers : [];
    const kept = [this.leader.body, ...few.flatMap(({ body, slot }) => [body, slot])];
    const labels = events.map((each) => ({ ...each, place: this.onScreen(each.body.position) }));
    placeLabels(
      this.element,
      labels.filter(({ place }) => place),
      kept.map(({ position }) => this.onScreen(position)).filter(Boolean),
    );
  }
}
