// Fills the page, and hides the panels for which there is nothing to show.

document.title = `viewmap: ${data.title}`;
byId("title").textContent = data.title;
for (const [label, value] of data.figures) {
  const figure = append(byId("figures"), "div");
  append(figure, "dt", label);
  append(figure, "dd", value);
}
for (const warning of data.warnings.length ? data.warnings : ["None."]) append(byId("warnings"), "li", warning);

const hasRun = data.frames.lost.length > 0;
byId("map-panel").hidden = !data.map;
byId("run-panel").hidden = !hasRun;
byId("matrix-panel").hidden = data.similarity.side === 0;
document.querySelector("main").classList.toggle("no-map", !data.map);
document.querySelector("main").classList.toggle("no-run", !hasRun);

const orbit = data.cloud && showScene(data.cloud, data.map);
const viewport = data.map && showMap(data.map);
if (hasRun) showRun(data.frames);
if (data.similarity.side > 0) showMatrix(data.similarity);
showLoops();
// The page opens on the loop with the most to show.
selectLoop(nearest(data.loops, (loop) => -loop.pairs.length - hasPictures(loop)));
addEventListener("resize", () => selectLoop(selection.loop));
