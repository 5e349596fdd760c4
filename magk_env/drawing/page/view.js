// What the user has done to the camera, by mouse, fingers or keyboard. All panes share it.

const TURN = 0.1; // radians for a key
const ZOOM = 1.1; // for a key, or a notch of the wheel
const DRAG = 200; // pixels for a radian

class View {
  constructor() {
    this.follow("team");
  }

  follow(subject) {
    Object.assign(this, { subject, turn: 0, tilt: 0, zoom: 1 });
  }

  rotate(turn, tilt) {
    this.turn += turn;
    this.tilt = Math.min(Math.max(this.tilt + tilt, -1), 0.8);
  }

  /** Multiplies the camera's distance. */
  recede(factor) {
    this.zoom = Math.min(Math.max(this.zoom * factor, 0.05), 20);
  }

  actionOf(key) {
    return {
      ArrowLeft: () => this.rotate(-TURN, 0),
      ArrowRight: () => this.rotate(TURN, 0),
      ArrowUp: () => this.rotate(0, TURN),
      ArrowDown: () => this.rotate(0, -TURN),
      "+": () => this.recede(1 / ZOOM),
      "=": () => this.recede(1 / ZOOM),
      "-": () => this.recede(ZOOM),
      0: () => this.follow(this.subject),
    }[key];
  }

  /** One pointer turns the camera, and two zoom it. */
  attach(stage, listen) {
    const down = new Map(),
      placeOf = ({ clientX, clientY }) => new THREE.Vector2(clientX, clientY);
    listen(stage, "pointerdown", (event) => {
      down.set(event.pointerId, placeOf(event));
      stage.setPointerCapture(event.pointerId);
    });
    for (const kind of ["pointerup", "pointercancel"]) {
      listen(stage, kind, ({ pointerId }) => down.delete(pointerId));
    }
    const drag = (event) => {
      const [before, now] = [down.get(event.pointerId), placeOf(event)];
      const other = [...down.values()].find((each) => each !== before);
      if (other) this.recede((before.distanceTo(other) || 1) / (now.distanceTo(other) || 1));
      else this.rotate((before.x - now.x) / DRAG, (now.y - before.y) / DRAG);
      down.set(event.pointerId, now);
    };
    listen(stage, "pointermove", (event) => down.has(event.pointerId) && drag(event));
    listen(stage, "wheel", (event) => {
      event.preventDefault();
      this.recede(ZOOM ** Math.sign(event.deltaY));
    });
  }
}
