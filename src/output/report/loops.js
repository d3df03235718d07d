// One loop at a time: its two images, one above the other, with matched features joined.

const picturesOf = (loop) => loop.keys.map((key) => data.pictures[key]);
const hasPictures = (loop) => picturesOf(loop).every(Boolean);

function loadPicture(picture) {
  return new Promise((resolve) => {
    const image = new Image();
    image.onload = () => resolve(image);
    image.src = `data:image/jpeg;base64,${picture.jpeg}`;
  });
}

async function drawPair(loop) {
  const [canvas, images] = [byId("pair"), await Promise.all(picturesOf(loop).map(loadPicture))];
  if (loop !== data.loops[selection.loop]) return;
  const scales = images.map(({ width }) => canvas.clientWidth / width);
  const heights = images.map(({ height }, at) => height * scales[at]);
  const tops = [0, heights[0] + 6];
  canvas.style.height = `${tops[1] + heights[1]}px`;
  const { pen, width } = clear(canvas);
  images.forEach((image, at) => pen.drawImage(image, 0, tops[at], width, heights[at]));
  for (const pair of loop.pairs) {
    const ends = [0, 1].map((at) => [pair[2 * at] * scales[at], tops[at] + pair[2 * at + 1] * scales[at]]);
    pen.fillStyle = pen.strokeStyle = `hsl(${(ends[0][0] / width) * 160 + 20}, 100%, 55%)`;
    pen.globalAlpha = 0.5;
    pen.beginPath();
    ends.forEach((end) => pen.lineTo(...end));
    pen.stroke();
    pen.globalAlpha = 1;
    ends.forEach(([x, y]) => pen.fillRect(x - 2, y - 2, 4, 4));
  }
}

function describeLoop(loop, index) {
  const [earlier, later] = loop.ends.map((end) => (end === null ? `a ${data.unit} that the map did not keep` : `${data.unit} ${end}`));
  return `Loop ${index + 1} of ${data.loops.length}: ${later} recognises ${earlier}; ${loop.evidence}.`;
}

function showLoops() {
  const count = data.loops.length;
  const nearestWithPictures = () =>
    nearest(data.loops, (loop, index) => (hasPictures(loop) ? Math.abs(index - selection.loop) : Infinity));
  byId("previous").onclick = () => selectLoop((selection.loop + count - 1) % count);
  byId("next").onclick = () => selectLoop((selection.loop + 1) % count);
  byId("nearest").onclick = () => selectLoop(nearestWithPictures());
  byId("previous").hidden = byId("next").hidden = count < 2;
  byId("nearest").hidden = !data.loops.some(hasPictures);
  selection.listeners.push(() => {
    const loop = data.loops[selection.loop];
    byId("loop-text").textContent = loop ? describeLoop(loop, selection.loop) : "No place was recognised again.";
    byId("pair").hidden = !loop || !hasPictures(loop);
    byId("no-pictures").hidden = !loop || hasPictures(loop);
    if (!byId("pair").hidden) drawPair(loop);
  });
}
