// Thick lines. WebGL's own are one pixel wide, so each is a tube that a shader widens.

const SIDES = 8;
const ROUND = Array.from({ length: SIDES }, (_, side) =>
  [Math.cos, Math.sin].map((part) => part((2 * Math.PI * side) / SIDES)),
);
const UP = new THREE.Vector3(0, 0, 1);
const perPixel = { value: 0 }; // the width of a pixel, at a distance of 1

/** It is `pixels` wide on the screen, or with 0 as wide as the radii that it is given. */
function tubeMaterial(pixels, opacity, options = {}) {
  return new THREE.ShaderMaterial({
    uniforms: { perPixel, pixels: { value: pixels }, opacity: { value: opacity } },
    vertexShader: `
      uniform float perPixel, pixels;
      attribute float radius;
      attribute vec3 tint;
      varying vec3 shade;
      void main() {
        vec4 place = modelViewMatrix * vec4(position, 1.0);
        float width = pixels > 0.0 ? pixels / 2.0 * perPixel * abs(place.z) : radius;
        place.xyz += width * mat3(modelViewMatrix) * normal;
        gl_Position = projectionMatrix * place;
        shade = tint;
      }`,
    fragmentShader: `
      uniform float opacity;
      varying vec3 shade;
      void main() {
        gl_FragColor = vec4(shade, opacity);
        #include <encodings_fragment>
      }`,
    transparent: opacity < 1,
    depthWrite: opacity === 1,
    ...options,
  });
}

/** A line through `count` points. Behind an obstacle it is drawn faintly. */
class Tube extends THREE.Group {
  constructor(count, colour, pixels) {
    super();
    const geometry = (this.geometry = new THREE.BufferGeometry()),
      corners = [];
    for (const [name, size] of Object.entries({ position: 3, normal: 3, tint: 3, radius: 1 })) {
      const values = new Float32Array(count * SIDES * size);
      geometry.setAttribute(name, new THREE.BufferAttribute(values, size));
    }
    for (let at = 0; at < (count - 1) * SIDES; at++) {
      const next = at - (at % SIDES) + ((at + 1) % SIDES);
      corners.push(at, next, next + SIDES, at, next + SIDES, at + SIDES);
    }
    geometry.setIndex(corners);
    geometry.boundingSphere = new THREE.Sphere(new THREE.Vector3(), Infinity);
    this.layer(tubeMaterial(pixels, 1));
    this.layer(tubeMaterial(pixels, 0.4, { depthFunc: THREE.GreaterDepth }));
    this.paint(0, count, colour);
  }

  layer(material) {
    this.add(new THREE.Mesh(this.geometry, material));
  }

  /** Each point is [x, y, z], and perhaps a radius. */
  lay(points) {
    const { position, normal, radius } = this.geometry.attributes;
    const along = new THREE.Vector3(),
      left = new THREE.Vector3(0, 1, 0),
      up = UP.clone();
    points.forEach((point, index) => {
      const before = points[index - 1] ?? points[0],
        after = points[index + 1] ?? points.at(-1);
      along.set(after[0] - before[0], after[1] - before[1], after[2] - before[2]).normalize();
      if (along.x || along.y) up.crossVectors(along, left.crossVectors(UP, along).normalize());
      for (let side = 0, at = index * SIDES; side < SIDES; side++, at++) {
        const [a, b] = ROUND[side];
        position.setXYZ(at, point[0], point[1], point[2]);
        normal.setXYZ(at, a * left.x + b * up.x, a * left.y + b * up.y, b * up.z);
        radius.setX(at, point[3] ?? 0);
      }
    });
    position.needsUpdate = normal.needsUpdate = radius.needsUpdate = true;
    return this;
  }

  paint(first, last, colour) {
    const { tint } = this.geometry.attributes,
      { r, g, b } = linear(colour);
    for (let at = first * SIDES; at < last * SIDES; at++) tint.setXYZ(at, r, g, b);
  }

  /** Draw it only from one point to another. */
  cut(first, last) {
    this.geometry.setDrawRange(6 * SIDES * first, 6 * SIDES * Math.max(last - first, 0));
  }
}
