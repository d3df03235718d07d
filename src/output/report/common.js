"use strict";
// What all panels share. Text from the data reaches the page only through textContent.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** The loop on show, and each panel's function that draws it. */
const selection = { loop: -1, listeners: [] };

function selectLoop(index) {
  selection.loop = index;
  selection.listeners.forEach((listener) => listener());
}

function append(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

/** Clears a canvas at the screen's resolution, and gives its context and its size in CSS pixels. */
function clear(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

/** The least of 1, 2, 5, 10, 20 and so on that reaches `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

const short = (number) => String(Number(number.toPrecision(6)));

function pointerIn(canvas, event) {
  const box = canvas.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

/** The index of the item with the least distance, if that is under `reach`; else -1. */
function nearest(items, distance, reach = Infinity) {
  let found = -1;
  items.forEach((item, index) => {
    const gap = distance(item, index);
    if (gap < reach) [found, reach] = [index, gap];
  });
  return found;
}

/** A function that has `draw` called before the next frame, once however often it is asked. */
function oncePerFrame(draw) {
  let request = 0;
  return () => {
    cancelAnimationFrame(request);
    request = requestAnimationFrame(draw);
  };
}

/** Adds a layer's switch. */
function checkbox(parent, name, ink, onchange) {
  const label = append(parent, "label");
  const box = Object.assign(append(label, "input"), { type: "checkbox", checked: true, onchange });
  append(label, "i").style.background = ink;
  label.append(name);
  return box;
}

function steerByWheelAndKeys(canvas, move, zoom, redraw) {
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), pointerIn(canvas, event));
    redraw();
  };
  canvas.onkeydown = (event) => {
    const shift = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[event.key];
    if (!shift && !factor) return;
    event.preventDefault();
    if (shift) move(...shift);
    if (factor) zoom(factor);
    redraw();
  };
}

/** Gives `use` a canvas of the grid, if there is one, with its free and its occupied cells in these colours. */
function gridPicture(free, occupied, use) {
  if (!data.grid) return;
  const image = new Image();
  image.onload = () => {
    const { width, height } = image;
    const pen = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
    pen.drawImage(image, 0, 0);
    const cells = pen.getImageData(0, 0, width, height);
    const unknown = [0, 0, 0, 0];
    for (let at = 0; at < cells.data.length; at += 4) {
      cells.data.set(cells.data[at] > 192 ? free : cells.data[at] < 64 ? occupied : unknown, at);
    }
    pen.putImageData(cells, 0, 0);
    use(pen.canvas);
  };
  image.src = `data:image/png;base64,${data.grid.png}`;
}
