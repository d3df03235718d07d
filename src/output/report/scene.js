// The coloured map in 3D, by WebGL. Positions are in metres of the site frame.

const FIELD_OF_VIEW = 0.7;
const PROJECT = `
  uniform vec3 eye;
  uniform mat3 turn;
  uniform vec4 lens;
  vec4 project(vec3 place) {
    vec3 seen = turn * (place - eye);
    return vec4(seen.xy * lens.xy, (seen.z * (lens.w + lens.z) - 2.0 * lens.z * lens.w) / (lens.w - lens.z), seen.z);
  }`;
// A surface that faces away is left out, so that one looks into a room through its ceiling and its near walls.
const POINTS = [
  `attribute vec3 place, ink, normal;
   uniform vec4 placing;
   uniform vec3 size;
   varying vec3 shade;
   void main() {
     vec3 at = placing.xyz + placing.w * place;
     float facing = dot(normal, normalize(eye - at));
     gl_Position = facing < -0.05 ? vec4(2.0, 2.0, 2.0, 1.0) : project(at);
     gl_PointSize = max(size.x * size.z / gl_Position.w, size.y);
     shade = ink * (length(normal) > 0.0 ? 0.9 + 0.14 * dot(normal, vec3(0.35, 0.55, 0.76)) : 1.0);
   }`,
  `varying vec3 shade;
   void main() {
     if (length(gl_PointCoord - 0.5) > 0.5) discard;
     gl_FragColor = vec4(shade, 1.0);
   }`,
];
const SHEET = [
  `attribute vec3 place;
   attribute vec2 corner;
   varying vec2 at;
   void main() { at = corner; gl_Position = project(place); }`,
  `uniform sampler2D cells;
   varying vec2 at;
   void main() { gl_FragColor = texture2D(cells, at); }`,
];

/** The camera, which circles a point. */
class Orbit {
  /** It looks at the side from which most of the `cloud` was seen. */
  constructor(cloud, bytes) {
    const [numbers, normals, count] = [new Uint16Array(bytes.buffer), new Int8Array(bytes.buffer), bytes.length / 12];
    const some = Array.from({ length: Math.min(count, 5000) }, (_, at) => Math.floor(at * Math.max(1, count / 5000)));
    const ranges = [0, 1, 2].map((axis) => {
      const sorted = Float64Array.from(some, (at) => cloud.corner[axis] + cloud.step * numbers[6 * at + axis]).sort();
      return [0.02, 0.98].map((fraction) => sorted[Math.floor(fraction * sorted.length)]);
    });
    const facing = (axis) => some.reduce((sum, at) => sum + normals[12 * at + 9 + axis], 0);
    this.radius = Math.max(0.3, Math.hypot(...ranges.map(([low, high]) => high - low)) / 2);
    // A room that was seen all round faces no way, and is shown across its length.
    const across = ranges[0][1] - ranges[0][0] > ranges[1][1] - ranges[1][0] ? -Math.PI / 2 : Math.PI;
    const yaw = Math.hypot(facing(0), facing(1)) > 20 * some.length ? Math.atan2(facing(1), facing(0)) : across;
    this.start = { centre: ranges.map(([low, high]) => (low + high) / 2), yaw: yaw + 0.3 };
    this.reset();
  }

  reset() {
    Object.assign(this, this.start, { pitch: 0.45 + Math.min(0.45, this.radius / 20), distance: 2.2 * this.radius });
  }

  /** Right, up and ahead. */
  axes() {
    const [cy, sy, cp, sp] = [Math.cos(this.yaw), Math.sin(this.yaw), Math.cos(this.pitch), Math.sin(this.pitch)];
    return [[-sy, cy, 0], [-cy * sp, -sy * sp, cp], [-cy * cp, -sy * cp, -sp]];
  }

  turn(right, down) {
    this.yaw -= right / 200;
    this.pitch = Math.max(-0.4, Math.min(Math.PI / 2, this.pitch + down / 200));
  }

  pan(right, down) {
    const [[across, up], step] = [this.axes(), this.distance / 900];
    this.centre = this.centre.map((at, axis) => at + step * (up[axis] * down - across[axis] * right));
  }

  zoom(factor) {
    this.distance = Math.max(0.2, Math.min(20 * this.radius, this.distance / factor));
  }
}

/** Gives a function that draws arrays with these shaders. An attribute is its data and how to read that. */
function painter(gl, [vertex, fragment], attributes) {
  const program = gl.createProgram();
  const sources = [[gl.VERTEX_SHADER, PROJECT + vertex], [gl.FRAGMENT_SHADER, `precision mediump float; ${fragment}`]];
  for (const [kind, source] of sources) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  const buffers = new Map(Object.values(attributes).map(([array]) => [array, null]));
  for (const array of buffers.keys()) {
    buffers.set(array, gl.createBuffer());
    gl.bindBuffer(gl.ARRAY_BUFFER, buffers.get(array));
    gl.bufferData(gl.ARRAY_BUFFER, array, gl.STATIC_DRAW);
  }
  return (mode, count, uniforms) => {
    gl.useProgram(program);
    const slots = Object.entries(attributes).map(([name, [array, ...layout]]) => {
      const slot = gl.getAttribLocation(program, name);
      gl.bindBuffer(gl.ARRAY_BUFFER, buffers.get(array));
      gl.enableVertexAttribArray(slot);
      gl.vertexAttribPointer(slot, ...layout);
      return slot;
    });
    for (const [name, value] of Object.entries(uniforms)) {
      const slot = gl.getUniformLocation(program, name);
      if (value.length === 9) gl.uniformMatrix3fv(slot, false, value);
      else gl[`uniform${value.length}fv`](slot, value);
    }
    gl.drawArrays(mode, 0, count);
    slots.forEach((slot) => gl.disableVertexAttribArray(slot));
  };
}

function cloudLayer(gl, cloud, bytes) {
  const paint = painter(gl, POINTS, {
    place: [bytes, 3, gl.UNSIGNED_SHORT, false, 12, 0],
    ink: [bytes, 3, gl.UNSIGNED_BYTE, true, 12, 6],
    normal: [bytes, 3, gl.BYTE, true, 12, 9],
  });
  const placing = [...cloud.corner, cloud.step];
  return (camera, focal) => paint(gl.POINTS, bytes.length / 12, { ...camera, placing, size: [1.6 * cloud.spacing, 1.5, focal] });
}

/** WebGL's lines are one pixel wide, so the path is a row of dots. */
function pathLayer(gl, stretches, radius) {
  const dots = [];
  for (const line of stretches) {
    line.forEach((to, at) => {
      const from = line[Math.max(0, at - 1)];
      const steps = Math.min(50, Math.ceil(Math.hypot(...to.map((end, axis) => end - from[axis])) / radius) || 1);
      for (let step = 1; step <= steps; step++) {
        dots.push(...to.map((end, axis) => (from[axis] + ((end - from[axis]) * step) / steps) / 1000), 0.2, 0.62, 1, 0, 0, 0);
      }
    });
  }
  const array = Float32Array.from(dots);
  const part = (number) => [array, 3, gl.FLOAT, false, 36, 12 * number];
  const paint = painter(gl, POINTS, { place: part(0), ink: part(1), normal: part(2) });
  const size = [0, 3.5 * devicePixelRatio, 0];
  return (camera) => paint(gl.POINTS, dots.length / 9, { ...camera, placing: [0, 0, 0, 1], size });
}

/** It lies just above the floor's points, which show through. */
function gridLayer(gl, { low, high, floor }, picture, lift) {
  const corners = [[0, 0], [1, 0], [0, 1], [1, 1]];
  const array = Float32Array.from(corners.flatMap(([u, v]) => [[low, high][u][0], [high, low][v][1], floor + lift, u, v]));
  const paint = painter(gl, SHEET, { place: [array, 3, gl.FLOAT, false, 20, 0], corner: [array, 2, gl.FLOAT, false, 20, 12] });
  gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
  gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, picture);
  for (const filter of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) gl.texParameteri(gl.TEXTURE_2D, filter, gl.NEAREST);
  for (const wrap of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T]) gl.texParameteri(gl.TEXTURE_2D, wrap, gl.CLAMP_TO_EDGE);
  return (camera) => paint(gl.TRIANGLE_STRIP, 4, camera);
}

function drawScene(gl, orbit, layers) {
  const { canvas } = gl;
  [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((side) => side * devicePixelRatio);
  gl.viewport(0, 0, canvas.width, canvas.height);
  gl.clearColor(0.11, 0.14, 0.19, 1);
  gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
  gl.enable(gl.DEPTH_TEST);
  gl.enable(gl.BLEND);
  gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
  const [axes, focal] = [orbit.axes(), Math.min(canvas.width, canvas.height) / 2 / Math.tan(FIELD_OF_VIEW / 2)];
  const camera = {
    eye: orbit.centre.map((at, axis) => at - orbit.distance * axes[2][axis]),
    turn: [0, 1, 2].flatMap((column) => axes.map((row) => row[column])),
    lens: [(2 * focal) / canvas.width, (2 * focal) / canvas.height, orbit.distance / 20, orbit.distance + 6 * orbit.radius],
  };
  layers.filter((layer) => layer.box.checked).forEach((layer) => layer.draw(camera, focal));
}

function steerScene(canvas, orbit, redraw) {
  const pointers = new Map();
  const spread = () => [...pointers.values()].reduce((a, b) => [Math.hypot(a[0] - b[0], a[1] - b[1])])[0];
  canvas.onpointerdown = (event) => {
    pointers.set(event.pointerId, pointerIn(canvas, event));
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const [last, now, before] = [pointers.get(event.pointerId), pointerIn(canvas, event), spread()];
    const step = [0, 1].map((axis) => (now[axis] - last[axis]) / pointers.size);
    pointers.set(event.pointerId, now);
    if (pointers.size === 2) orbit.zoom(spread() / before || 1);
    if (pointers.size > 1 || event.shiftKey || event.buttons > 1) orbit.pan(...step);
    else orbit.turn(...step);
    redraw();
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.oncontextmenu = (event) => event.preventDefault();
  steerByWheelAndKeys(canvas, (...step) => orbit.turn(...step), (factor) => orbit.zoom(factor), redraw);
}

/** Gives the camera, or null where there is no WebGL. */
function showScene(cloud, map) {
  const canvas = byId("scene");
  const gl = canvas.getContext("webgl", { alpha: false, antialias: false, preserveDrawingBuffer: true });
  if (!gl) return null;
  byId("scene-panel").hidden = false;
  canvas.addEventListener("webglcontextlost", () => (byId("scene-panel").hidden = true));
  const bytes = Uint8Array.from(atob(cloud.points), (letter) => letter.charCodeAt(0));
  const [orbit, layers] = [new Orbit(cloud, bytes), []];
  const redraw = oncePerFrame(() => drawScene(gl, orbit, layers));
  const add = (name, ink, draw) => {
    layers.push({ draw, box: checkbox(byId("scene-layers"), name, ink, redraw) });
    drawScene(gl, orbit, layers);
  };
  add("surfaces", colour("cloud"), cloudLayer(gl, cloud, bytes));
  add("path", "#339eff", pathLayer(gl, map.corrected, orbit.radius));
  gridPicture([60, 220, 140, 36], [255, 170, 130, 80], (picture) => {
    add("grid", "#3cdc8c", gridLayer(gl, data.grid, picture, 0.02 + cloud.spacing));
  });
  byId("reset").onclick = () => {
    orbit.reset();
    redraw();
  };
  steerScene(canvas, orbit, redraw);
  addEventListener("resize", redraw);
  return orbit;
}
