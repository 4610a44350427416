"use strict";
const figures = JSON.parse(document.getElementById("figures").textContent);
const boxes = [...document.querySelectorAll(".plot")];
const timed = boxes.filter((_, i) => figures[i].clock);
const config = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false, // a run's data stay in this file
  doubleClick: "reset",
  modeBarButtonsToRemove: ["select2d", "lasso2d"],
};

// Each plot that follows fires this too, and finds nothing left to move.
function shareTime(source) {
  const [start, end] = source.layout.xaxis.range;
  const behind = timed.filter((box) => box.layout.xaxis.range[0] !== start || box.layout.xaxis.range[1] !== end);
  for (const box of behind) box.layout.xaxis.range = [start, end];
  for (const box of behind) Plotly.relayout(box, { "xaxis.range": [start, end] });
}

async function draw() {
  for (const [i, box] of boxes.entries()) {
    await new Promise((resume) => setTimeout(resume)); // the verdict shows before the last plot is drawn
    await Plotly.newPlot(box, figures[i].data, figures[i].layout, config);
  }
  for (const box of timed) box.on("plotly_relayout", () => shareTime(box));
  document.body.dataset.drawn = "true";
}
draw();
