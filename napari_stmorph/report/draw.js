// Unpack the views that viewer.py stored, and draw one into a pane.
"use strict";

const settings = JSON.parse(document.currentScript.dataset.settings);
const packed = document.currentScript.dataset.values;
const scratch = document.createElement("canvas");
const unpacked = new Map();
let bytes = null;

async function inflate() {
  const text = atob(packed);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  bytes = new Uint8Array(await new Response(stream).arrayBuffer());
}

// The reverse of Rasters.add.
function codesOf([offset, rows, columns]) {
  if (!unpacked.has(offset)) {
    const codes = new Int16Array(rows * columns);
    for (let i = 0, code = 0; i < codes.length; i++) {
      const folded = bytes[offset + i] | (bytes[offset + codes.length + i] << 8);
      codes[i] = code + ((folded >> 1) ^ -(folded & 1));
      code = codes[i];
    }
    unpacked.set(offset, codes);
  }
  return unpacked.get(offset);
}

// A function from a pixel's number to its grey, not yet clipped to 0..255; NaN without data.
function greysOf(view, layer) {
  const { base, step, low, high } = settings.scales.at(layer === "later" ? 0 : -1);
  const codes = codesOf(view[layer]);
  const gain = 255 / (high - low);
  return (i) => (codes[i] === settings.missing ? NaN : (base + step * codes[i] - low) * gain);
}

const clip = (value, low, high) => Math.min(Math.max(value, low), high);

// A function from a pixel's number to its share of full colour, from -1 to 1.
function amountsOf(view, shows) {
  if (shows === "amount") {
    const codes = codesOf(view.amount);
    return (i) => clip(codes[i] / settings.amountSteps, -1, 1);
  }
  const [earlier, later] = [greysOf(view, "earlier"), greysOf(view, "later")];
  const quiet = settings.quietChange;
  return (i) => {
    const amount = (later(i) - earlier(i)) / (255 * settings.changeLimit);
    return Math.sign(amount) * clip((Math.abs(amount) - quiet) / (1 - quiet), 0, 1);
  };
}

function paint(view, shows) {
  const [, rows, columns] = view.later ?? view.earlier;
  const image = new ImageData(columns, rows);
  const data = image.data.fill(255); // it clips what it is given
  const main = greysOf(view, ["earlier", "undeformed"].includes(shows) ? shows : "later");
  const other = shows === "overlay" ? greysOf(view, "earlier") : main;
  const amounts = shows === "change" || shows === "amount" ? amountsOf(view, shows) : null;
  for (let i = 0; i < rows * columns; i++) {
    if (Number.isNaN(main(i))) data.set(settings.missingColour, 4 * i);
    else if (amounts) {
      const amount = amounts(i);
      const colour = amount > 0 ? settings.rising : settings.falling;
      const grey = (1 - Math.abs(amount)) * settings.anatomyBrightness * clip(main(i), 0, 255);
      for (let c = 0; c < 3; c++) data[4 * i + c] = grey + Math.abs(amount) * colour[c];
    } else {
      data[4 * i] = data[4 * i + 2] = other(i);
      data[4 * i + 1] = main(i);
    }
  }
  [scratch.width, scratch.height] = [columns, rows];
  scratch.getContext("2d").putImageData(image, 0, 0);
  return scratch;
}

// Each label's edge, as a path in a unit square, and the topmost point of it.
function outlinesOf(view) {
  if (view.outlines) return view.outlines;
  const [, rows, columns] = view.labels;
  const codes = codesOf(view.labels);
  const at = (r, c) => (r < 0 || c < 0 || r >= rows || c >= columns ? 0 : codes[r * columns + c]);
  view.outlines = view.numbers.map((label) => ({ label, path: new Path2D(), top: null }));
  // Marching squares: a line through the middles of the sides that part a label from the rest.
  for (let r = 0; r <= rows && view.numbers.length; r++) {
    for (let c = 0; c <= columns; c++) {
      if (!(at(r - 1, c - 1) | at(r - 1, c) | at(r, c) | at(r, c - 1))) continue;
      const corners = [at(r - 1, c - 1), at(r - 1, c), at(r, c), at(r, c - 1)];
      const middles = [[c, r - 0.5], [c + 0.5, r], [c, r + 0.5], [c - 0.5, r]];
      for (const code of new Set(corners.filter(Boolean))) {
        const outline = view.outlines[code - 1];
        outline.top ??= [c / columns, r / rows];
        middles
          .filter((_, k) => (corners[k] === code) !== (corners[(k + 1) % 4] === code))
          .forEach(([x, y], k) => outline.path[k % 2 ? "lineTo" : "moveTo"](x / columns, y / rows));
      }
    }
  }
  return view.outlines;
}

function write(context, words, x, y, colour = "#dfe6ee") {
  Object.assign(context, { fillStyle: colour, strokeStyle: "#000", lineWidth: 5 });
  context.strokeText(words, x, y);
  context.fillText(words, x, y);
}

function drawOutlines(context, view, place, selected, numbered, em) {
  for (const { label, path, top } of outlinesOf(view)) {
    const rejected = settings.rejected.includes(label);
    if (rejected && label !== selected) continue;
    const chosen = label === selected || !selected;
    const colour = rejected ? "#b8c2cc" : `rgba(${settings.outline},${chosen ? 1 : 0.8})`;
    const placed = new Path2D();
    placed.addPath(path, place);
    const lineWidth = em * (chosen ? 0.1 : 0.06);
    // Yellow alone would vanish on white.
    Object.assign(context, { strokeStyle: "#0009", lineWidth: lineWidth + 2 }).stroke(placed);
    Object.assign(context, { strokeStyle: colour, lineWidth }).stroke(placed);
    if (!numbered) continue;
    const { x, y } = place.transformPoint({ x: top[0], y: top[1] });
    const height = Math.max(y - 0.8 * em, em);
    if (label === selected) {
      context.fillStyle = colour;
      context.fillRect(x - 0.75 * em, height - 0.62 * em, 1.5 * em, 1.15 * em);
      context.fillStyle = "#000";
      context.fillText(label, x, height);
    } else write(context, label, x, height, `rgb(${settings.outline})`);
  }
}

// A bar of a round length, about a fifth of the picture's width.
function drawRuler(context, view, width, em) {
  const power = 10 ** Math.floor(Math.log10(view.width / 4));
  const length = power * [5, 2, 1].find((digit) => digit * power <= view.width / 4);
  const drawn = (width * length) / view.width;
  const [right, bottom] = [context.canvas.width - em / 2, context.canvas.height - em / 2];
  context.fillStyle = "#000";
  context.fillRect(right - drawn - 1, bottom - 4, drawn + 2, 5);
  context.fillStyle = "#dfe6ee";
  context.fillRect(right - drawn, bottom - 3, drawn, 3);
  context.textAlign = "right";
  write(context, `${Number(length.toPrecision(1))} ${settings.unit}`, right, bottom - 0.8 * em);
}

// `frame` is the top, left, bottom and right of a rectangle to mark, from 0 to 1.
function draw(canvas, view, shows, { selected, outlines, numbered, frame }) {
  const context = canvas.getContext("2d");
  const width = Math.min(canvas.width, canvas.height / view.shape);
  const height = width * view.shape;
  const [left, top] = [(canvas.width - width) / 2, (canvas.height - height) / 2];
  const em = 14 + canvas.width / 60;
  context.fillStyle = "#000";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.imageSmoothingQuality = "high";
  context.drawImage(paint(view, shows), left, top, width, height);
  Object.assign(context, { font: `600 ${em}px sans-serif`, textAlign: "center" });
  Object.assign(context, { textBaseline: "middle", lineJoin: "round", lineCap: "round" });

  if (frame) {
    Object.assign(context, { strokeStyle: `rgb(${settings.outline})`, lineWidth: 3 });
    const [y, x] = [top + frame[0] * height, left + frame[1] * width];
    context.strokeRect(x, y, (frame[3] - frame[1]) * width, (frame[2] - frame[0]) * height);
  } else if (outlines && view.labels) {
    drawOutlines(context, view, new DOMMatrix([width, 0, 0, height, left, top]), selected, numbered, em);
  }
  const [middle, centre] = [canvas.height / 2, canvas.width / 2];
  const edges = [[centre, 0.8 * em], [em, middle], [centre, canvas.height - 0.7 * em], [canvas.width - em, middle]];
  view.letters.forEach((letter, k) => write(context, letter, ...edges[k]));
  if (!frame) drawRuler(context, view, width, em);
}
