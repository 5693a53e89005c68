function showFrame(control, shown) {
  for (const film of control.closest("section").querySelectorAll(".frames")) {
    film.querySelectorAll("img").forEach((frame, index) => (frame.hidden = index !== shown));
  }
}

for (const slider of document.querySelectorAll(".slider")) {
  const [button, input, output] = slider.children;
  const steps = slider.dataset.steps.split("|");
  let timer = null;
  let direction = 1;

  const show = () => {
    output.textContent = steps[input.valueAsNumber];
    showFrame(slider, input.valueAsNumber);
  };
  const advance = () => {
    if (!(input.valueAsNumber + direction in steps)) direction = -direction;
    input.valueAsNumber += direction;
    show();
  };
  const play = (playing) => {
    clearInterval(timer);
    timer = playing ? setInterval(advance, Math.max(70, 1200 / steps.length)) : null;
    button.textContent = playing ? "Pause" : "Play";
  };

  button.addEventListener("click", () => play(timer === null));
  input.addEventListener("input", () => {
    play(false);
    show();
  });
  show();
}

for (const box of document.querySelectorAll(".switch input")) {
  const show = () => showFrame(box, Number(box.checked));
  box.addEventListener("change", show);
  show();
}
