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
