"use strict";
(() => {
  const slider = document.getElementById("time");
  if (!slider) return;
  const { labels, frames } = JSON.parse(document.getElementById("frames").textContent);
  const button = document.getElementById("play");
  const stills = document.querySelectorAll("[data-still]");
  let timer = null;

  function show() {
    const frame = frames[slider.valueAsNumber];
    stills.forEach((still, i) => still.setAttribute(still.dataset.still, frame[i]));
    document.getElementById("now").textContent = labels[slider.valueAsNumber];
    slider.setAttribute("aria-valuetext", labels[slider.valueAsNumber]);
  }

  function stop() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function advance() {
    slider.value = (slider.valueAsNumber + 1) % frames.length;
    show();
    if (slider.valueAsNumber === frames.length - 1) stop();
  }

  for (const event of ["input", "change"]) {
    slider.addEventListener(event, () => {
      stop();
      show();
    });
  }
  button.addEventListener("click", () => {
    if (timer) return stop();
    button.textContent = "Pause";
    timer = setInterval(advance, 120);
  });
  // A browser may have restored the slider's place from an earlier visit.
  window.addEventListener("pageshow", show);
})();
