// What stands still: the ground, the light and the obstacles.

const SKY = "#eef2f6";
const [SOLID, GHOST, AVOIDED, HIT] = [0, 1, 2, 3];
const TINTS = ["#c5ceda", "#c5ceda", "#d3b4e2", "#f79a92"];

class World extends THREE.Scene {
  constructor(flight) {
    super();
    this.view = boxOf(flight.view);
    this.reach = this.view.getSize(new THREE.Vector3()).length() / 2;
    this.background = new THREE.Color(SKY);
    this.fog = new THREE.Fog(SKY);
    this.addLight();
    this.addGround((flight.room ?? flight.view)[0][2]);
    if (flight.room) this.add(new THREE.Box3Helper(boxOf(flight.room), linear("#aab4c0")));
    this.addObstacles(flight);
  }

  addLight() {
    const sun = new THREE.DirectionalLight(linear("#fff8ec"), 0.75),
      reach = this.reach;
    sun.position.set(-0.3, -0.42, 0.86).multiplyScalar(2 * reach);
    this.add(sun.clone()); // half of the sun's light casts no shadow
    sun.castShadow = true;
    Object.assign(sun.shadow, { autoUpdate: false, needsUpdate: true, radius: 2 });
    Object.assign(sun.shadow.camera, { left: -reach, right: reach, top: reach, bottom: -reach });
    Object.assign(sun.shadow.camera, { near: reach / 2, far: 5 * reach });
    sun.shadow.mapSize.set(2048, 2048);
    const sky = new THREE.HemisphereLight("#ffffff", linear("#8493a8"), 2.25);
    sky.position.set(0.35, -0.1, 1);
    this.add(sun, sky);
  }

  addGround(height) {
    const side = 2 * Math.ceil(2 * this.reach),
      plane = new THREE.PlaneGeometry(side, side);
    const look = matte("#e3e8ed", { polygonOffset: true, polygonOffsetFactor: 2 });
    const ground = new THREE.Mesh(plane, look),
      rule = linear("#ccd4dd");
    const grid = new THREE.GridHelper(side, Math.min(side, 200), rule, rule);
    ground.receiveShadow = true;
    ground.position.z = grid.position.z = height;
    this.add(ground, grid.rotateX(Math.PI / 2));
  }

  addObstacles(flight) {
    const places = floatsOf(flight.quads),
      corners = new Uint32Array(places.length / 2);
    corners.forEach((_, at) => {
      corners[at] = 4 * Math.floor(at / 6) + [0, 1, 2, 0, 2, 3][at % 6];
    });
    this.solids = new THREE.BufferGeometry().setIndex(new THREE.BufferAttribute(corners, 1));
    this.solids.setAttribute("position", new THREE.BufferAttribute(places, 3));
    let first = 0;
    this.obstacles = flight.obstacles.map(([name, quads]) => {
      const box = new THREE.Box3().setFromArray(places.subarray(12 * first, 12 * (first + quads)));
      first += quads;
      return { name, box: box.expandByScalar(0.12), corners: 6 * quads };
    });
    const mesh = new THREE.Mesh(
      this.solids,
      [1, 0.22, 0.8, 0.6].map((opacity, look) =>
        matte(TINTS[look], {
          opacity,
          flatShading: true,
          transparent: opacity < 1,
          depthWrite: opacity === 1,
        }),
      ),
    );
    mesh.castShadow = true;
    mesh.renderOrder = -1;
    this.add(mesh);
  }

  /** Obstacles between the eye and any of `places` turn to glass. `marked` has looks by name. */
  reveal(eye, places, marked) {
    const met = new THREE.Vector3();
    const sights = places.map((place) => ({
      ray: new THREE.Ray(place, eye.clone().sub(place).normalize()),
      length: eye.distanceTo(place),
    }));
    const hides = (box) =>
      sights.some(
        ({ ray, length }) =>
          ray.intersectBox(box, met) &&
          (met.distanceTo(ray.origin) < length || box.containsPoint(eye)),
      );
    this.solids.clearGroups();
    let start = 0;
    for (const { name, box, corners } of this.obstacles) {
      const look = marked.get(name) ?? (hides(box) ? GHOST : SOLID),
        last = this.solids.groups.at(-1);
      if (last?.materialIndex === look) last.count += corners;
      else this.solids.addGroup(start, corners, look);
      start += corners;
    }
  }
}

function boxOf([low, high]) {
  return new THREE.Box3(new THREE.Vector3(...low), new THREE.Vector3(...high));
}
