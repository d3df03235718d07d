// The charts along the run, and the similarity matrix.

const CHART_LEFT = 40;

/** The first and last frame of each run of lost frames. */
function lostStretches({ lost }) {
  const stretches = [];
  lost.forEach((isLost, frame) => {
    if (isLost && lost[frame - 1]) stretches.at(-1)[1] = frame;
    else if (isLost) stretches.push([frame, frame]);
  });
  return stretches;
}

/** Each column of pixels spans the least to the greatest of its frames, so that no spike is lost. */
function drawChart(canvas, values, stretches) {
  const { pen, width, height } = clear(canvas);
  const greatest = values.reduce((a, b) => Math.max(a, b), 1);
  const step = roundStep(greatest / 4);
  const top = Math.ceil(greatest / step) * step;
  const x = (frame) => CHART_LEFT + (frame / values.length) * (width - CHART_LEFT);
  const y = (value) => height - 20 - (value / top) * (height - 28);
  pen.fillStyle = colour("lost");
  for (const [first, last] of stretches) pen.fillRect(x(first), y(top), Math.max(x(last + 1) - x(first), 2), y(0) - y(top));
  for (let value = 0; value <= top; value += step) {
    pen.fillStyle = colour("line");
    pen.fillRect(CHART_LEFT, Math.round(y(value)), width, 1);
    pen.fillStyle = colour("soft");
    pen.fillText(short(value), 0, y(value) + 4);
  }
  const frameStep = roundStep(Math.max(1, (values.length * 90) / width));
  for (let frame = 0; x(frame) < width - 40; frame += frameStep) pen.fillText(frame || "frame 0", x(frame), height - 4);
  const stride = Math.ceil(values.length / width);
  pen.strokeStyle = colour("corrected");
  pen.beginPath();
  for (let frame = 0; frame < values.length; frame += stride) {
    const column = values.slice(frame, frame + stride);
    pen.lineTo(x(frame + 0.5), y(Math.min(...column)));
    pen.lineTo(x(frame + 0.5), y(Math.max(...column)));
  }
  pen.stroke();
}

function showRun(frames) {
  const stretches = lostStretches(frames);
  const describe = ([first, last]) => `frames ${first} to ${last} (from ${frames.seconds[first].toFixed(1)} s)`;
  const more = stretches.length > 12 ? `, and ${stretches.length - 12} more stretches` : "";
  const list = stretches.slice(0, 12).map(describe).join(", ");
  byId("lost").textContent = list ? `Tracking was lost, shaded red, in ${list}${more}.` : "Tracking was never lost.";
  for (const name of ["inliers", "milliseconds"]) {
    const canvas = byId(name);
    const draw = () => drawChart(canvas, frames[name], stretches);
    addEventListener("resize", draw);
    draw();
    canvas.onpointermove = (event) => {
      const share = (pointerIn(canvas, event)[0] - CHART_LEFT) / (canvas.clientWidth - CHART_LEFT);
      const at = Math.max(0, Math.min(frames.lost.length - 1, Math.floor(share * frames.lost.length)));
      const state = frames.lost[at] ? "lost" : `${frames.inliers[at]} inliers`;
      byId("readout").textContent = `frame ${at}, ${frames.seconds[at]} s: ${state}, ${frames.milliseconds[at]} ms`;
    };
  }
}

function matrixImage({ side, cells }) {
  const [shades, image] = [atob(cells), new ImageData(side, side)];
  for (let cell = 0; cell < side * side; cell++) {
    const shade = cell % (side + 1) ? shades.charCodeAt(cell) / 255 : 1;
    image.data.set([248 - 236 * shade, 250 - 190 * shade, 253 - 115 * shade, 255], 4 * cell);
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: side, height: side });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function showMatrix(similarity) {
  const [canvas, image] = [byId("matrix"), matrixImage(similarity)];
  const place = ({ ends }, width) =>
    ends.includes(null) ? null : [Math.min(...ends), Math.max(...ends)].map((end) => ((end + 0.5) / similarity.count) * width);
  selection.listeners.push(() => {
    const { pen, width } = clear(canvas);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(image, 0, 0, width, width);
    pen.fillStyle = pen.strokeStyle = colour("loop");
    const size = Math.max(2.5, Math.min(6, (0.6 * width) / similarity.count));
    data.loops.forEach((loop, index) => {
      const [x, y] = place(loop, width) ?? [NaN, NaN];
      pen.fillRect(x - size / 2, y - size / 2, size, size);
      if (index === selection.loop) pen.strokeRect(x - 6, y - 6, 12, 12);
    });
  });
  canvas.onclick = (event) => {
    const [x, y] = pointerIn(canvas, event).sort((a, b) => a - b);
    const distance = (loop) => {
      const [column, row] = place(loop, canvas.clientWidth) ?? [NaN, NaN];
      return Math.hypot(column - x, row - y);
    };
    const clicked = nearest(data.loops, distance, 14);
    if (clicked >= 0) selectLoop(clicked);
  };
  byId("matrix-note").textContent =
    `Each ${data.unit} against each other, from 0 at the top left to ${similarity.count - 1}. Darker is more alike. ` +
    "Red marks below the diagonal are accepted loops; click one to see it.";
}
