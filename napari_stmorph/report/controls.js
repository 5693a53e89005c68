// Answer the reader: the window, the sliders, the flick between visits, and the list of findings.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const numbers = (text) => text?.split(" ").map(Number);
const rounded = (value) => Number(value.toPrecision(4));
const stale = new Set();

// Drawing waits for the next frame, so a quick drag draws no more than can be seen.
function redraw(...groups) {
  if (!stale.size) requestAnimationFrame(drawStale);
  for (const group of groups) stale.add(group);
  document.body.dataset.drawn = "no";
}

function drawStale() {
  if (!bytes) return;
  for (const group of stale) drawGroup(group);
  stale.clear();
  document.body.dataset.drawn = "yes";
}

function drawGroup(group) {
  const { views, at, selected, frame, flicked, undeformed, close } = group.dataset;
  const view = settings.views[numbers(views)[at]];
  const outlines = document.querySelector(".outlines").checked && !group.dataset.switches;
  const marks = { selected: Number(selected), outlines, numbered: !close, frame: numbers(frame) };
  for (const pane of all("figure", group).filter((each) => each.closest(".group") === group)) {
    const canvas = pane.querySelector("canvas");
    const swapped = flicked === "true" && pane.dataset.shows === "later";
    const shows = swapped ? "earlier" : pane.dataset.shows;
    const plain = shows === "earlier" && undeformed === "true";
    draw(canvas, view, plain ? "undeformed" : shows, marks);
    pane.classList.toggle("swapped", swapped);
    const title = swapped ? "Earlier, aligned" : canvas.ariaLabel;
    pane.querySelector(".title").textContent = plain ? "Earlier, undeformed" : title;
    const place = [view.name, view.slice === null ? "" : `slice ${view.slice}`];
    pane.querySelector(".place").textContent = close ? "" : place.filter(Boolean).join(", ");
  }
}

function setWindow(index, low, high, preset) {
  if (!(high > low) || !Number.isFinite(high - low)) return;
  Object.assign(settings.scales[index], { low, high });
  const controls = all(".window")[index];
  const choice = controls.querySelector("select");
  choice.selectedIndex = preset ?? choice.length - 1;
  for (const [name, value] of [[".level", (low + high) / 2], [".width", high - low]]) {
    const input = controls.querySelector(name);
    if (input !== document.activeElement || preset !== undefined) input.value = rounded(value);
  }
  const limit = Number((settings.changeLimit * (high - low)).toPrecision(2));
  for (const [darker, , brighter] of all(".legend.change div").map((words) => words.children)) {
    [darker.textContent, brighter.textContent] = [`−${limit} darker`, `brighter +${limit}`];
  }
  redraw(...all(".group"));
}

all(".window").forEach((controls, index) => {
  const [choice, level, width] = all("select, input", controls);
  const choose = (preset) => setWindow(index, ...settings.scales[index].presets[preset], preset);
  choice.addEventListener("change", () => choose(choice.selectedIndex));
  for (const input of [level, width]) {
    input.addEventListener("input", () => {
      const [middle, half] = [level.valueAsNumber, width.valueAsNumber / 2];
      setWindow(index, middle - half, middle + half);
    });
  }
  choose(0);
});
document.querySelector(".outlines").addEventListener("change", () => redraw(...all(".group")));

// Dragging right widens the window, and dragging down raises its level, as in a viewer.
const DRAG_TO_DOUBLE = 200;
for (const canvas of all("canvas")) {
  canvas.addEventListener("pointerdown", (start) => {
    if (start.pointerType === "touch" || start.button) return; // a finger scrolls the page
    const earlier = canvas.closest("figure").matches("[data-shows=earlier], .swapped");
    const index = earlier ? settings.scales.length - 1 : 0;
    const { low, high } = settings.scales[index];
    canvas.setPointerCapture(start.pointerId);
    canvas.onpointermove = ({ clientX, clientY }) => {
      const half = ((high - low) / 2) * 2 ** ((clientX - start.clientX) / DRAG_TO_DOUBLE);
      const middle = (low + high) / 2 + (((high - low) / 2) * (clientY - start.clientY)) / DRAG_TO_DOUBLE;
      setWindow(index, middle - half, middle + half);
    };
  });
  canvas.addEventListener("lostpointercapture", () => (canvas.onpointermove = null));
}

function flick(group, flicked = group.dataset.flicked !== "true") {
  group.dataset.flicked = flicked;
  group.querySelector(".flick").ariaPressed = flicked;
  redraw(group);
}
for (const button of all(".flick")) {
  button.addEventListener("click", () => flick(button.closest(".group")));
}

for (const button of all("button.undeformed")) {
  button.addEventListener("click", () => {
    const group = button.closest(".group");
    button.ariaPressed = group.dataset.undeformed = group.dataset.undeformed !== "true";
    redraw(group);
  });
}

for (const slider of all(".slider")) {
  const [input, output, button] = ["input", "output", ".play"].map((each) => slider.querySelector(each));
  const [group, steps] = [slider.closest(".group"), slider.dataset.steps.split("|")];
  const followers = all("[data-follows]", group);
  let [timer, direction] = [null, 1];
  const show = () => {
    output.textContent = steps[input.valueAsNumber];
    for (const each of [group, ...followers]) each.dataset.at = input.value;
    redraw(group, ...followers);
  };
  const advance = () => {
    if (!(input.valueAsNumber + direction in steps)) direction = -direction;
    input.valueAsNumber += direction;
    show();
  };
  const play = (playing) => {
    clearInterval(timer);
    timer = playing ? setInterval(advance, Math.max(70, 1200 / steps.length)) : null;
    if (button) button.textContent = playing ? "Pause" : "Play";
  };
  button?.addEventListener("click", () => play(timer === null));
  input.addEventListener("input", () => {
    play(false);
    show();
  });
  show(); // a browser may restore the slider's place on reloading
}

for (const box of all(".switch input")) {
  const show = () => {
    const groups = all("[data-switches]", box.closest("section"));
    for (const group of groups) group.dataset.at = Number(box.checked);
    redraw(...groups);
  };
  box.addEventListener("change", show);
  show();
}

const large = document.querySelector("#large");
const rows = all("tr[data-views]");

function select(row) {
  for (const each of rows) each.ariaSelected = each === row;
  Object.assign(large.dataset, { views: row.dataset.views, selected: row.dataset.label });
  const link = large.querySelector(".to-card");
  [link.textContent, link.href] = [`Close-ups of ${row.dataset.label}`, `#finding-${row.dataset.label}`];
  redraw(large);
}

for (const row of rows) {
  row.addEventListener("click", () => select(row));
  row.addEventListener("focus", () => select(row));
}
for (const button of all(".show")) {
  button.addEventListener("click", () => {
    rows.find((row) => row.dataset.label === button.dataset.label).focus({ preventScroll: true });
    large.closest("section").scrollIntoView();
  });
}
all(".plane").forEach((button, index, buttons) => {
  button.addEventListener("click", () => {
    for (const each of buttons) each.ariaPressed = each === button;
    large.dataset.at = index;
    redraw(large);
  });
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("select, input[type=number]")) return;
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step && rows.includes(event.target)) {
    rows[rows.indexOf(event.target) + step]?.focus();
    event.preventDefault();
  } else if (event.key.toLowerCase() === "f" && large) {
    const card = document.querySelector(".card:hover") ?? event.target.closest(".card");
    flick(card?.querySelector(".group") ?? large);
  }
});

// Paper must not show the earlier scan in the later one's place.
addEventListener("beforeprint", () => {
  for (const group of all("[data-flicked=true]")) flick(group, false);
  drawStale();
});

if (rows.length && !rows[0].closest(".rejected")) select(rows[0]);
inflate().then(drawStale, () => document.querySelector(".toolbar").replaceChildren(
  "This browser is too old to draw the scans. Open the report in a current one.",
));
