// Answer the reader: the window, the sequence, the sliders, the flick between visits, and the lists.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const rounded = (value) => Number(value.toPrecision(4));
const FRAME_MS = 25; // of drawing between two answers to the reader
const SETTLE_MS = 200;
const LEAST_PANE = 120; // pixels: a page in a hidden frame has no width
const DRAG_TO_DOUBLE = 200; // pixels

// A group of panes shows the scene `at` of a stack: one view in each pane.
const groups = all(".group").map((element) => {
  const stack = settings.stacks[element.dataset.stack];
  return { element, stack, at: stack.at, flicked: false, panes: all("figure", element) };
});
const groupOf = (element) => groups.find((group) => group.element.contains(element));
const stale = new Set();
let sequence = 0;

// Drawing

function redraw(...which) {
  if (!stale.size) requestAnimationFrame(() => drawStale());
  for (const group of which) stale.add(group);
  document.body.dataset.drawn = "no";
}

function distanceFromScreen({ element }) {
  const { top, bottom } = element.getBoundingClientRect();
  return Math.max(0, top - innerHeight, -bottom);
}

// What is on the screen comes first. The rest takes turns with the reader, so a drag stays quick.
function drawStale(allowance = FRAME_MS) {
  if (!bytes) return;
  const start = performance.now();
  const queue = [...stale].map((group) => [distanceFromScreen(group), group]).sort((a, b) => a[0] - b[0]);
  for (const [distance, group] of queue) {
    if (distance && performance.now() - start > allowance) break;
    drawGroup(group);
    stale.delete(group);
  }
  if (stale.size) requestAnimationFrame(() => drawStale());
  else document.body.dataset.drawn = "yes";
}

function viewIn(group, pane) {
  const swapped = group.flicked && "flicksTo" in pane.dataset;
  return settings.views[group.stack.scenes[group.at][swapped ? pane.dataset.flicksTo : group.panes.indexOf(pane)]];
}

// Captions come from the view that is drawn, so no control can leave one that is untrue.
function drawGroup(group) {
  const marks = { sequence, chosen: group.stack.chosen, outlines: document.querySelector(".outlines").checked };
  const widths = group.panes.map((pane) => Math.max(pane.clientWidth, LEAST_PANE));
  group.panes.forEach((pane, k) => {
    const [view, canvas] = [viewIn(group, pane), pane.querySelector("canvas")];
    const shown = sequenceIn(view, sequence);
    draw(canvas, widths[k], view, marks);
    pane.classList.toggle("swapped", group.flicked && "flicksTo" in pane.dataset);
    pane.querySelector(".title").textContent = canvas.ariaLabel = view.title;
    const name = settings.sequences.length > 1 ? settings.sequences[shown] : "";
    pane.querySelector(".place").textContent = [name, view.place].filter(Boolean).join(", ");
    if (view.kind === "change") labelChange(group, view.rasters[shown][1]);
  });
}

function labelChange(group, raster) {
  const { low, high } = scaleOf(raster);
  const [darker, , brighter] = all(".legend.change span", group.element);
  const limit = Number((raster[4] * (high - low)).toPrecision(2));
  [darker.textContent, brighter.textContent] = [`−${limit} darker`, `+${limit} brighter`];
}

// Windows

const windows = all(".window");

function showWindow(index, except = null) {
  const { low, high, preset } = settings.scales[index];
  const [choice, level, width] = all("select, input", windows[index]);
  choice.selectedIndex = preset ?? choice.length - 1;
  for (const [input, value] of [[level, (low + high) / 2], [width, high - low]]) {
    if (input !== except) input.value = rounded(value);
    input.ariaInvalid = null;
  }
}

function setWindow(index, low, high, preset = null, typedIn = null) {
  Object.assign(settings.scales[index], { low, high, preset });
  windows[index].querySelector(".refusal").textContent = "";
  showWindow(index, typedIn);
  redraw(...groups);
}

windows.forEach((controls, index) => {
  const [choice, level, width] = all("select, input", controls);
  const choose = (preset) => setWindow(index, ...settings.scales[index].presets[preset], preset);
  choice.addEventListener("change", () => choose(choice.selectedIndex));
  for (const input of [level, width]) {
    input.addEventListener("input", () => {
      const [low, high] = [-0.5, 0.5].map((side) => level.valueAsNumber + side * width.valueAsNumber);
      if (high > low && Number.isFinite(high - low)) return setWindow(index, low, high, null, input);
      const kept = settings.scales[index];
      input.ariaInvalid = true;
      controls.querySelector(".refusal").textContent = input === width
        ? `The width must be above 0. It stays ${rounded(kept.high - kept.low)}.`
        : `The level must be a number. It stays ${rounded((kept.low + kept.high) / 2)}.`;
    });
    input.addEventListener("blur", () => showWindow(index));
  }
  choose(0);
});

// Dragging right widens the window, and dragging down raises its level, as in a viewer.
// A finger that starts up or down scrolls the page instead: see touch-action in page.css.
for (const canvas of all("canvas")) {
  canvas.addEventListener("pointerdown", (start) => {
    if (start.button || !start.isPrimary) return;
    const view = viewIn(groupOf(canvas), canvas.closest("figure"));
    const index = view.rasters[sequenceIn(view, sequence)][0][3];
    const { low, high, preset } = settings.scales[index];
    canvas.setPointerCapture(start.pointerId);
    canvas.onpointermove = ({ clientX, clientY }) => {
      const half = ((high - low) / 2) * 2 ** ((clientX - start.clientX) / DRAG_TO_DOUBLE);
      const middle = (low + high) / 2 + (((high - low) / 2) * (clientY - start.clientY)) / DRAG_TO_DOUBLE;
      if (clientX !== start.clientX || clientY !== start.clientY) setWindow(index, middle - half, middle + half);
    };
    canvas.onpointercancel = () => setWindow(index, low, high, preset); // it was a scroll
  });
  canvas.addEventListener("lostpointercapture", () => (canvas.onpointermove = null));
}

// Sequences

function showSequence(number) {
  sequence = number;
  all(".sequence").forEach((button, k) => (button.ariaPressed = k === number));
  windows.forEach((controls, k) => (controls.hidden = settings.scales[k].sequence !== number));
  redraw(...groups);
}
all(".sequence").forEach((button, k) => button.addEventListener("click", () => showSequence(k)));

// Scenes

function showScene(group, at) {
  group.at = at;
  const slider = group.element.querySelector(".slider");
  if (slider) {
    const { scenes, steps } = group.stack;
    slider.hidden = scenes.length < 2;
    Object.assign(slider.querySelector("input"), { max: scenes.length - 1, value: at });
    slider.querySelector("output").textContent = slider.querySelector("input").ariaValueText = steps[at] ?? "";
  }
  redraw(group);
}

function play(group, playing) {
  const count = group.stack.scenes.length;
  let direction = 1;
  const advance = () => {
    if (!(group.at + direction in group.stack.scenes)) direction = -direction;
    showScene(group, group.at + direction);
  };
  clearInterval(group.timer);
  group.timer = playing ? setInterval(advance, Math.max(70, 1200 / count)) : null;
  for (const button of all(".play", group.element)) button.textContent = playing ? "Pause" : "Play";
}

function flick(group, flicked = !group.flicked) {
  group.flicked = flicked;
  for (const button of all(".flick", group.element)) button.ariaPressed = flicked;
  redraw(group);
}

function listen(selector, type, answer) {
  for (const element of all(selector)) element.addEventListener(type, () => answer(groupOf(element), element));
}
listen(".flick", "click", (group) => flick(group));
listen(".play", "click", (group) => play(group, !group.timer));
listen(".slider input", "input", (group, input) => {
  play(group, false);
  showScene(group, input.valueAsNumber);
});
listen(".switch input", "change", (_, box) => {
  for (const each of all(".switches", box.closest("section"))) showScene(groupOf(each), Number(box.checked));
});
listen(".outlines", "change", () => redraw(...groups));

// Lists. A row offers a stack for each plane, and the reader's choice of plane outlasts the row.

for (const reading of all(".reading")) {
  const group = groupOf(reading.querySelector(".group"));
  const [rows, buttons] = [all("tr[data-stacks]", reading), all(".plane", reading)];
  let [stacks, wanted] = [[], null];
  const offer = (numbers) => {
    stacks = numbers.split(" ").map((number) => settings.stacks[number]);
    group.stack = stacks.find(({ name }) => name === wanted) ?? stacks[0];
    buttons.forEach((button, k) => {
      Object.assign(button, { hidden: !stacks[k], textContent: stacks[k]?.name, ariaPressed: stacks[k] === group.stack });
    });
    showScene(group, group.stack.at);
  };
  const select = (row) => {
    for (const each of rows) Object.assign(each, { ariaSelected: each === row, tabIndex: each === row ? 0 : -1 });
    reading.dataset.stacks = row.dataset.stacks;
    for (const link of all(".to-card", reading)) {
      Object.assign(link, { hidden: !row.dataset.card, href: `#${row.dataset.card}` });
    }
    offer(row.dataset.stacks);
  };
  buttons.forEach((button, k) => button.addEventListener("click", () => {
    wanted = stacks[k].name;
    offer(reading.dataset.stacks);
  }));
  rows.forEach((row, k) => {
    row.addEventListener("click", () => select(row));
    row.addEventListener("keydown", (event) => {
      const to = { ArrowDown: k + 1, ArrowUp: k - 1, Home: 0, End: rows.length - 1, Enter: k, " ": k }[event.key];
      if (to === undefined) return;
      event.preventDefault();
      if (rows[to]) select(rows[to]);
      rows[to]?.focus();
    });
  });
  const first = rows.find((row) => row.dataset.stacks === reading.dataset.stacks);
  if (first) select(first);
  else offer(reading.dataset.stacks);
}

// F acts on the panes under the pointer, or else on those in focus, or else on the nearest.
function flickNearest(focused) {
  const able = groups.filter(({ element }) => element.querySelector(".flick"));
  const distances = able.map(distanceFromScreen);
  const seen = able.filter((_, k) => distances[k] === Math.min(...distances));
  const part = ({ element }) => element.closest(".reading, .card");
  const group = seen.find((each) => part(each).matches(":hover")) ?? seen.find((each) => part(each).contains(focused));
  if (seen.length) flick(group ?? seen[0]);
}

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("select, input[type=number]")) return;
  const key = event.key.toLowerCase();
  if (key === "f") flickNearest(event.target);
  if (key === "q") showSequence((sequence + 1) % settings.sequences.length);
});

// Paper shows each scan in its own place, and the window that is really in use.
addEventListener("beforeprint", () => {
  for (const group of groups) {
    play(group, false);
    if (group.flicked) flick(group, false);
  }
  windows.forEach((_, index) => showWindow(index));
  drawStale(Infinity);
});

// The pictures stretch with the page, and are drawn anew once its width has settled.
let [drawnWidth, settling] = [innerWidth, null];
addEventListener("resize", () => {
  clearTimeout(settling);
  settling = setTimeout(() => {
    if (drawnWidth !== innerWidth) redraw(...groups);
    drawnWidth = innerWidth;
  }, SETTLE_MS);
});

for (const group of groups) showScene(group, group.at);
showSequence(0);
inflate().then(() => drawStale(), () => document.querySelector(".toolbar").replaceChildren(
  "This browser is too old to draw the scans. Open the report in a current one.",
));
