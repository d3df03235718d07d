// The map: layers on a canvas, seen from above or from the side. Positions are in millimetres.

const SESSION_COLOURS = ["#1c2430", "#009e8f", "#c2571a", "#7a4fd0", "#7d9a00", "#c23fa8", "#0a9fd8", "#8a6642"];

function mapLayers(map) {
  const links = (kind) => map.links[kind].map((ends) => ends.map((view) => map.views[view]));
  const sessions = SESSION_COLOURS.map((ink, at) => ({
    ink,
    dots: map.views.filter((_, view) => map.sessions[view] % SESSION_COLOURS.length === at),
  }));
  const loops = data.loops.map((loop) => loop.line).filter(Boolean);
  const layers = [
    { name: "landmarks", ink: colour("cloud"), dots: map.cloud, size: 1.2 },
    { name: "ground truth", ink: colour("truth"), lines: map.truth, size: 6 },
    { name: "open loop", ink: colour("open"), lines: map.open_loop, size: 1.5 },
    { name: "odometry links", ink: colour("soft"), lines: links(0), size: 1 },
    { name: "corrected", ink: colour("corrected"), lines: map.corrected, size: 2 },
    { name: "weak links", ink: colour("soft"), lines: links(2), size: 1, dash: [5, 4] },
    { name: "recognition links", ink: colour("link"), lines: links(1), size: 1 },
    { name: "loops", ink: colour("loop"), lines: loops, size: 1, marks: loops.map((line) => line[1]) },
    { name: "views", ink: colour("ink"), dots: map.views, groups: sessions, size: map.views.length < 1000 ? 4 : 2.5 },
    { name: "places", ink: colour("place"), dots: map.places.map((place) => place[1]), size: 8, named: map.places },
  ];
  return layers.filter((layer) => (layer.lines ?? layer.dots).length > 0);
}

/** The camera on the map: which axes it shows, where its centre is, and its pixels a millimetre on each. */
class Viewport {
  constructor(canvas, map) {
    this.canvas = canvas;
    const drawn = [map.views, map.corrected.flat(), map.open_loop.flat(), map.truth.flat()].flat();
    const range = (points, axis, trim) => {
      const sorted = Float64Array.from(points, (point) => point[axis]).sort();
      const cut = Math.floor(sorted.length * trim);
      return sorted.length ? [sorted[cut], sorted[sorted.length - 1 - cut]] : [];
    };
    this.ranges = [0, 1, 2].map((axis) => {
      const ends = [...range(drawn, axis, 0), ...range(map.cloud, axis, 0.02)];
      return ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 0];
    });
  }

  /** The height view looks across the map's longer side, and stretches heights to fill the canvas. */
  fit(isHeight) {
    const extent = (axis) => Math.max(this.ranges[axis][1] - this.ranges[axis][0], 1000);
    this.axes = isHeight ? [extent(1) > extent(0) ? 1 : 0, 2] : [0, 1];
    this.size = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.centre = this.axes.map((axis) => (this.ranges[axis][0] + this.ranges[axis][1]) / 2);
    const [across, up] = this.axes.map((axis, at) => (0.88 * this.size[at]) / extent(axis));
    this.scale = [Math.min(across, up), isHeight ? up : Math.min(across, up)];
  }

  x(point) {
    return this.size[0] / 2 + (point[this.axes[0]] - this.centre[0]) * this.scale[0];
  }

  y(point) {
    return this.size[1] / 2 - (point[this.axes[1]] - this.centre[1]) * this.scale[1];
  }

  pan(right, down) {
    this.centre = [this.centre[0] - right / this.scale[0], this.centre[1] + down / this.scale[1]];
  }

  zoom(factor, [x, y] = this.size.map((side) => side / 2)) {
    if (this.scale[0] * factor > 20 || this.scale[0] * factor < 1e-8) return;
    const offset = [x - this.size[0] / 2, y - this.size[1] / 2];
    this.pan(-offset[0], -offset[1]);
    this.scale = this.scale.map((scale) => scale * factor);
    this.pan(...offset);
  }

  distanceToLine([x, y], [from, to]) {
    const [dx, dy, px, py] = [this.x(to) - this.x(from), this.y(to) - this.y(from), x - this.x(from), y - this.y(from)];
    const along = Math.max(0, Math.min(1, (px * dx + py * dy) / (dx * dx + dy * dy || 1)));
    return Math.hypot(px - along * dx, py - along * dy);
  }
}

function drawGrid(pen, view) {
  pen.fillStyle = colour("soft");
  pen.strokeStyle = "#eef0f4";
  pen.beginPath();
  for (const at of [0, 1]) {
    const step = roundStep(80 / view.scale[at]);
    const reach = view.size[at] / 2 / view.scale[at];
    for (let line = Math.ceil((view.centre[at] - reach) / step); line * step < view.centre[at] + reach; line++) {
      const point = Array(3).fill(line * step);
      const label = `${short((line * step) / 1000)} m`;
      pen.rect(...(at ? [0, view.y(point), view.size[0], 0] : [view.x(point), 0, 0, view.size[1]]));
      pen.fillText(label, ...(at ? [4, view.y(point) - 3] : [view.x(point) + 3, view.size[1] - 5]));
    }
  }
  pen.stroke();
}

/** Skips what is off the canvas or under a pixel long, and strokes in batches: one huge path is slow. */
function drawLines(pen, view, lines) {
  const side = (x, y) => (x < 0) | ((x > view.size[0]) << 1) | ((y < 0) << 2) | ((y > view.size[1]) << 3);
  let batch = 0;
  pen.beginPath();
  for (const line of lines) {
    let [x, y, isDown] = [view.x(line[0]), view.y(line[0]), false];
    for (let at = 1; at < line.length; at++) {
      const nextX = view.x(line[at]);
      const nextY = view.y(line[at]);
      if (Math.abs(nextX - x) + Math.abs(nextY - y) < (at + 1 < line.length ? 2 : 0.7)) continue;
      const isSeen = !(side(x, y) & side(nextX, nextY));
      if (isSeen && !isDown) pen.moveTo(x, y);
      if (isSeen) pen.lineTo(nextX, nextY);
      [x, y, isDown] = [nextX, nextY, isSeen];
      if (isSeen && ++batch % 200 === 0) {
        pen.stroke();
        pen.beginPath();
        isDown = false;
      }
    }
  }
  pen.stroke();
}

/** At most one dot a pixel. */
function drawDots(pen, view, dots, size) {
  const [width, height] = view.size;
  const taken = new Uint8Array(width * height);
  for (const dot of dots) {
    const x = view.x(dot);
    const y = view.y(dot);
    if (x >= 0 && x < width && y >= 0 && y < height && !taken[Math.floor(y) * width + Math.floor(x)]) {
      taken[Math.floor(y) * width + Math.floor(x)] = 1;
      pen.fillRect(x - size / 2, y - size / 2, size, size);
    }
  }
}

function drawCells(pen, view, picture) {
  const [low, high] = [data.grid.low, data.grid.high].map((corner) => corner.map((metres) => 1000 * metres));
  pen.imageSmoothingEnabled = view.x(high) - view.x(low) < picture.width;
  pen.drawImage(picture, view.x(low), view.y(high), view.x(high) - view.x(low), view.y(low) - view.y(high));
}

/** Each place's name, and from above a tick along its heading. */
function drawNames(pen, view, places) {
  pen.lineWidth = 2;
  pen.beginPath();
  for (const [name, point, heading] of places) {
    const [x, y] = [view.x(point), view.y(point)];
    pen.fillText(name, x + 7, y + (Math.sin(heading) > 0 ? 14 : -7));
    pen.moveTo(x, y);
    if (view.axes[1] === 1) pen.lineTo(x + 16 * Math.cos(heading), y - 16 * Math.sin(heading));
  }
  pen.stroke();
}

function drawMap(view, layers) {
  const { pen, width, height } = clear(view.canvas);
  view.size = [width, height];
  drawGrid(pen, view);
  pen.lineJoin = "bevel";
  for (const layer of layers.filter((layer) => layer.box.checked)) {
    Object.assign(pen, { strokeStyle: layer.ink, fillStyle: layer.ink, lineWidth: layer.size });
    pen.setLineDash(layer.dash ?? []);
    if (layer.picture && view.axes[1] === 1) drawCells(pen, view, layer.picture);
    if (layer.lines) drawLines(pen, view, layer.lines);
    if (layer.named) drawNames(pen, view, layer.named);
    if (layer.marks) drawDots(pen, view, layer.marks, layer.marks.length < 1000 ? 8 : 4);
    for (const group of layer.groups ?? (layer.dots ? [layer] : [])) {
      pen.fillStyle = group.ink;
      drawDots(pen, view, group.dots, layer.size);
    }
  }
  Object.assign(pen, { strokeStyle: colour("loop"), lineWidth: 2.5 });
  pen.setLineDash([]);
  for (const end of data.loops[selection.loop]?.line ?? []) {
    pen.beginPath();
    pen.arc(view.x(end), view.y(end), 9, 0, 2 * Math.PI);
    pen.stroke();
  }
}

function steerMap(view, redraw) {
  const { canvas } = view;
  let drag = null;
  canvas.onpointerdown = (event) => {
    drag = { last: pointerIn(canvas, event), distance: 0 };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!drag) return;
    const now = pointerIn(canvas, event);
    const step = [now[0] - drag.last[0], now[1] - drag.last[1]];
    drag = { last: now, distance: drag.distance + Math.hypot(...step) };
    view.pan(...step);
    redraw();
  };
  canvas.onpointerup = (event) => {
    const distance = (loop) => (loop.line ? view.distanceToLine(pointerIn(canvas, event), loop.line) : Infinity);
    const clicked = drag?.distance < 4 ? nearest(data.loops, distance, 14) : -1;
    drag = null;
    if (clicked >= 0) selectLoop(clicked);
  };
  canvas.onpointercancel = () => (drag = null);
  steerByWheelAndKeys(canvas, (...step) => view.pan(...step), (...how) => view.zoom(...how), redraw);
}

function showMap(map) {
  const [view, layers] = [new Viewport(byId("map"), map), mapLayers(map)];
  const draw = () => drawMap(view, layers);
  const redraw = oncePerFrame(draw);
  for (const layer of layers) layer.box = checkbox(byId("layers"), layer.name, layer.ink, draw);
  gridPicture([120, 205, 160, 60], [70, 80, 95, 255], (picture) => {
    layers.unshift({ picture, box: checkbox(byId("layers"), "grid", "#78cda0", draw) });
    draw();
  });
  const look = (isHeight) => {
    byId("top").setAttribute("aria-pressed", !isHeight);
    byId("height").setAttribute("aria-pressed", isHeight);
    view.fit(isHeight);
    draw();
  };
  byId("top").onclick = () => look(false);
  byId("height").onclick = () => look(true);
  byId("fit").onclick = () => look(view.axes[1] === 2);
  steerMap(view, redraw);
  selection.listeners.push(draw);
  view.fit(false);
  return view;
}
