// Unpack the views that viewer.py stored, and draw one into a pane.
"use strict";

const settings = JSON.parse(document.querySelector("#settings").textContent);
const scratch = document.createElement("canvas");
const unpacked = new Map();
const paths = new Map();
const TEXT_COLOUR = "#dfe6ee";
let bytes = null;

async function inflate() {
  const text = atob(document.querySelector("#values").textContent);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  bytes = new Uint8Array(await new Response(stream).arrayBuffer());
}

// A raster is its offset, rows and columns, and then its scale and its limit, as in viewer.py.
// This reverses Rasters.add.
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

const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const scaleOf = (raster) => settings.scales[raster[3]];

// A function from a pixel's number to its grey, not yet clipped to 0..255; NaN without data.
function greysOf(raster) {
  const { base, step, low, high } = scaleOf(raster);
  const codes = codesOf(raster);
  const gain = 255 / (high - low);
  return (i) => (codes[i] === settings.missing ? NaN : (base + step * codes[i] - low) * gain);
}

// A function from a pixel's number to its share of full colour, from -1 to 1.
function amountsOf(raster, kind) {
  const codes = codesOf(raster);
  if (kind === "growth") return (i) => clip(codes[i] / settings.growthSteps, -1, 1);
  const [{ step, low, high }, limit] = [scaleOf(raster), raster[4]];
  const [gain, quiet] = [(settings.changeStep * step) / (limit * (high - low)), settings.quietChange];
  return (i) => Math.sign(codes[i]) * clip((Math.abs(gain * codes[i]) - quiet) / (1 - quiet), 0, 1);
}

function paint(kind, [scan, over]) {
  const [, rows, columns] = scan;
  const image = new ImageData(columns, rows);
  const data = image.data.fill(255); // it clips what it is given
  const main = greysOf(scan);
  const magenta = kind === "overlay" ? greysOf(over) : main;
  const amounts = kind === "change" || kind === "growth" ? amountsOf(over, kind) : null;
  for (let i = 0; i < rows * columns; i++) {
    if (Number.isNaN(main(i) + magenta(i))) data.set(settings.missingColour, 4 * i);
    else if (amounts) {
      const amount = amounts(i);
      const colour = amount > 0 ? settings.rising : settings.falling;
      const grey = (1 - Math.abs(amount)) * settings.anatomyBrightness * clip(main(i), 0, 255);
      for (let c = 0; c < 3; c++) data[4 * i + c] = grey + Math.abs(amount) * colour[c];
    } else {
      data[4 * i] = data[4 * i + 2] = magenta(i);
      data[4 * i + 1] = main(i);
    }
  }
  [scratch.width, scratch.height] = [columns, rows];
  scratch.getContext("2d").putImageData(image, 0, 0);
  return scratch;
}

// A mask's edge, in its pixels, and the topmost point of it.
function edgeOf(mask) {
  const [offset, rows, columns] = mask;
  if (paths.has(offset)) return paths.get(offset);
  const codes = codesOf(mask);
  const at = (r, c) => (r < 0 || c < 0 || r >= rows || c >= columns ? 0 : codes[r * columns + c]);
  const edge = { path: new Path2D(), top: null };
  // Marching squares: a line through the middles of the sides that part the mask from the rest.
  for (let r = 0; r <= rows; r++) {
    for (let c = 0; c <= columns; c++) {
      const corners = [at(r - 1, c - 1), at(r - 1, c), at(r, c), at(r, c - 1)];
      if (corners.every((inside) => inside === corners[0])) continue;
      edge.top ??= { x: c, y: r };
      [[c, r - 0.5], [c + 0.5, r], [c, r + 0.5], [c - 0.5, r]]
        .filter((_, k) => corners[k] !== corners[(k + 1) % 4])
        .forEach(([x, y], k) => edge.path[k % 2 ? "lineTo" : "moveTo"](x, y));
    }
  }
  paths.set(offset, edge);
  return edge;
}

function write(context, words, x, y, em) {
  Object.assign(context, { fillStyle: TEXT_COLOUR, strokeStyle: "#000", lineWidth: em / 4 });
  context.strokeText(words, x, y, context.canvas.width - em);
  context.fillText(words, x, y, context.canvas.width - em);
}

// A dark edge keeps a bright line visible on white.
function trace(context, path, place, colour, lineWidth) {
  const placed = new Path2D();
  placed.addPath(path, place);
  Object.assign(context, { strokeStyle: "#0009", lineWidth: lineWidth + 2 }).stroke(placed);
  Object.assign(context, { strokeStyle: colour, lineWidth }).stroke(placed);
}

// If a region is chosen, it alone has the view's colour, and the others are thin and grey.
function drawOutlines(context, view, frame, chosen, em) {
  const pixels = frame.scale(1 / view.counts[1], 1 / view.counts[0]);
  for (const [name, top, left, mask, rejected] of settings.outlines[view.outlines]) {
    if (rejected && name !== chosen) continue;
    const isChosen = name === chosen || !chosen;
    const colour = isChosen && !rejected ? `rgb(${view.colour})` : TEXT_COLOUR;
    const [edge, place] = [edgeOf(mask), pixels.translate(left, top)];
    trace(context, edge.path, place, colour, em * (isChosen ? 0.11 : 0.05));
    if (!name) continue;
    const point = place.transformPoint(edge.top);
    const half = context.measureText(name).width / 2 + em / 3;
    const [x, y] = [clip(point.x, half, context.canvas.width - half), Math.max(point.y - em, em)];
    if (isChosen) {
      Object.assign(context, { fillStyle: colour }).fillRect(x - half, y - 0.62 * em, 2 * half, 1.15 * em);
      Object.assign(context, { fillStyle: "#000" }).fillText(name, x, y);
    } else write(context, name, x, y, em);
  }
  for (const [y0, x0, y1, x1] of view.axes ?? []) {
    trace(context, new Path2D(`M${x0} ${y0}L${x1} ${y1}`), frame, `rgb(${settings.axisColour})`, 0.09 * em);
  }
}

// A bar of a round length, up to a quarter of the pane's width.
function drawRuler(context, perUnit, em) {
  const most = context.canvas.width / perUnit / 4;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = power * ([5, 2].find((digit) => digit * power <= most) ?? 1);
  const [drawn, right, bottom] = [perUnit * length, context.canvas.width - em / 2, context.canvas.height - em / 2];
  Object.assign(context, { fillStyle: "#000" }).fillRect(right - drawn - 1, bottom - 4, drawn + 2, 5);
  Object.assign(context, { fillStyle: TEXT_COLOUR }).fillRect(right - drawn, bottom - 3, drawn, 3);
  context.textAlign = "right";
  write(context, `${Number(length.toPrecision(1))} ${settings.unit}`, right, bottom - 0.8 * em, em);
}

// The sequence that a view shows when `wanted` is asked for: that one if it can, or else its first.
const sequenceIn = (view, wanted) => (view.rasters[wanted] ? wanted : view.rasters.findIndex(Boolean));

// The canvas gets `cssWidth` times the screen's density, so that text has one size on any screen.
function draw(canvas, cssWidth, view, { sequence, chosen, outlines }) {
  const density = Math.max(2, devicePixelRatio);
  canvas.width = Math.round(density * cssWidth);
  canvas.height = Math.round(density * cssWidth * canvas.dataset.shape);
  const context = canvas.getContext("2d");
  const em = density * (cssWidth < 220 ? 11 : 12);
  const span = view.span ?? view.extent;
  const perUnit = Math.min(canvas.height / span[0], canvas.width / span[1]);
  const [height, width] = view.extent.map((side) => side * perUnit);
  const [left, top] = [(canvas.width - width) / 2, (canvas.height - height) / 2];
  const shown = sequenceIn(view, sequence);
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.imageSmoothingQuality = "high";
  context.drawImage(paint(view.kind, view.rasters[shown]), left, top, width, height);
  Object.assign(context, { font: `600 ${em}px sans-serif`, textAlign: "center" });
  Object.assign(context, { textBaseline: "middle", lineJoin: "round", lineCap: "round" });

  const [middle, centre] = [canvas.height / 2, canvas.width / 2];
  const edges = [[centre, 0.8 * em], [0.8 * em, middle], [centre, canvas.height - 0.7 * em], [canvas.width - 0.8 * em, middle]];
  view.letters.forEach((letter, k) => write(context, letter, ...edges[k], em));
  if (outlines && "outlines" in view) {
    drawOutlines(context, view, new DOMMatrix([width, 0, 0, height, left, top]), chosen, em);
  }
  const note = shown === sequence ? view.note : `Not ${settings.sequences[sequence]}`;
  if (note) write(context, note, centre, 2.4 * em, em);
  drawRuler(context, perUnit, em);
}
