// Colours are written in sRGB, but light adds up linearly, and this three.js converts none itself.

function linear(colour) {
  return new THREE.Color(colour).convertSRGBToLinear();
}

/** Lit, with no shine. Its Lambert material cannot shade faces flat. */
function matte(colour, options = {}) {
  return new THREE.MeshPhongMaterial({ color: linear(colour), specular: 0, ...options });
}

/** Unlit, and drawn over everything. */
function overlay(colour) {
  return new THREE.MeshBasicMaterial({ color: linear(colour), depthTest: false, transparent: true });
}
