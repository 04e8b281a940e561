// The 3-D views. plotly reads tags in its labels, so it is never given a user's text.
"use strict";

const TYPES = {
  points: Float32Array, corners: Uint32Array, shades: Uint8Array, values: Float32Array,
  parts: Uint32Array, ids: Float64Array, fibres: Int8Array,
};
const NO_RESULT = 255;
const MOST_OUTLINED = 6000;
const FIBRES = { "-1": ", bottom fibre", 0: "", 1: ", top fibre" };

async function unpack(packed) {
  const arrays = {};
  for (const [name, Type] of Object.entries(TYPES)) {
    const bytes = Uint8Array.from(atob(packed[name]), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    arrays[name] = new Type(await new Response(stream).arrayBuffer());
  }
  return arrays;
}

const cornersOf = (arrays, piece) => [...new Set(arrays.corners.subarray(4 * piece, 4 * piece + 4))];
const xyz = ([x, y, z]) => ({ x, y, z });

// A null point breaks a line.
function coordinates(arrays, points) {
  return xyz([0, 1, 2].map((axis) => points.map((p) => (p === null ? null : arrays.points[3 * p + axis]))));
}

function faces(arrays, pieces, colours, through) {
  const [i, j, k, owners, numbers] = [[], [], [], [], new Map()];
  const renumber = (point) => numbers.get(point) ?? numbers.set(point, numbers.size).size - 1;
  for (const piece of pieces) {
    const corners = cornersOf(arrays, piece).map(renumber);
    for (let last = 2; last < corners.length; last++) {
      i.push(corners[0]); j.push(corners[last - 1]); k.push(corners[last]); owners.push(piece);
    }
  }
  const trace = {
    type: "mesh3d", ...coordinates(arrays, [...numbers.keys()]), i, j, k, ...colours,
    intensity: owners.map((piece) => arrays.shades[piece]), intensitymode: "cell",
    flatshading: true, opacity: through ? 0.3 : 1, lightposition: { x: 1e4, y: 3e4, z: 1e5 },
    lighting: { ambient: 0.62, diffuse: 0.45, specular: 0, fresnel: 0, facenormalsepsilon: 0 },
  };
  return { trace, owners };
}

function bars(arrays, pieces, colours) {
  const owners = pieces.flatMap((piece) => [piece, piece, piece]);
  const ends = pieces.flatMap((piece) => [...cornersOf(arrays, piece), null]);
  const line = { width: pieces.length < 5000 ? 9 : 3, color: owners.map((p) => arrays.shades[p]), ...colours };
  return { trace: { type: "scatter3d", mode: "lines", ...coordinates(arrays, ends), line }, owners };
}

function dots(arrays, pieces, colours) {
  const points = pieces.map((piece) => arrays.corners[4 * piece]);
  const marker = { size: pieces.length < 500 ? 5 : 2.5, color: pieces.map((p) => arrays.shades[p]), ...colours };
  return { trace: { type: "scatter3d", mode: "markers", ...coordinates(arrays, points), marker }, owners: pieces };
}

function outlines(arrays, pieces) {
  const loops = pieces.flatMap((piece) => [...cornersOf(arrays, piece), arrays.corners[4 * piece], null]);
  const line = { width: 1.5, color: "#56606b" };
  return { trace: { type: "scatter3d", mode: "lines", ...coordinates(arrays, loops), line, hoverinfo: "skip" } };
}

function triad(arrays) {
  const low = [0, 1, 2].map((axis) => arrays.points.reduce((a, v, n) => (n % 3 === axis && v < a ? v : a), 0) - 0.06);
  const along = (axis) => [0, 1, 2].flatMap((arm) => [low[axis], low[axis] + 0.2 * (arm === axis), null]);
  return {
    trace: {
      type: "scatter3d", mode: "lines+text", ...xyz([0, 1, 2].map(along)), hoverinfo: "skip",
      text: [..."xyz"].flatMap((name) => ["", name, ""]), line: { width: 3, color: "#55606e" },
    },
  };
}

// Each has a trace, and perhaps the piece that each of its triangles or points belongs to.
function layers(data, arrays, hidden, through) {
  const groups = [[[], [], []], [[], [], []]];
  arrays.shades.forEach((shade, piece) => {
    const kind = Math.min(cornersOf(arrays, piece).length, 3) - 1;
    if (!hidden.has(arrays.parts[piece])) groups[Number(shade === NO_RESULT)][kind].push(piece);
  });
  const scales = [data.colours, [[0, data.failed], [1, data.failed]]];
  const found = groups.flatMap((kinds, failed) => kinds.flatMap((pieces, kind) => {
    const colours = { colorscale: scales[failed], cmin: 0, cmax: NO_RESULT - 1, showscale: false };
    return pieces.length ? [[dots, bars, faces][kind](arrays, pieces, colours, through)] : [];
  }));
  const everyFace = groups[0][2].concat(groups[1][2]);
  if (everyFace.length && everyFace.length <= MOST_OUTLINED && !through) found.push(outlines(arrays, everyFace));
  const marker = {
    name: "governing", type: "scatter3d", mode: "markers", ...xyz(data.governing.map((v) => [v])),
    marker: { size: 5, color: "#000" }, hoverinfo: "skip",
  };
  return [...found, triad(arrays), { trace: marker }];
}

// The scene's cube reaches 1.25 each way, and is one unit of the camera across.
function camera(data, centre, distance) {
  const middle = centre.map((value) => value / 2.5);
  const eye = middle.map((value, axis) => value + distance * data.frame[2][axis]);
  return { center: xyz(middle), eye: xyz(eye), up: xyz([0, 0, 1]) };
}

// The camera sees 45 degrees from top to bottom.
function fittingDistance(data, arrays, stage) {
  let distance = 0.5;
  for (let at = 0; at < arrays.points.length; at += 3) {
    const [x, y, z] = arrays.points.subarray(at, at + 3);
    const [right, up, near] = data.frame.map((row) => (row[0] * x + row[1] * y + row[2] * z) / 2.5);
    const reach = Math.max(Math.abs(up), Math.abs(right) * stage.clientHeight / stage.clientWidth);
    distance = Math.max(distance, near + 1.2 * reach / Math.tan(Math.PI / 8));
  }
  return distance;
}

function layout(data, view) {
  const axis = () => ({ visible: false, range: [-1.25, 1.25], showspikes: false });
  const [right, up] = data.frame.map((row) => row.reduce((sum, v, n) => sum + v * data.governing[n], 0));
  // Drawn over the model, so that it shows even where the place is hidden, and away from the edges.
  const pointer = {
    ...xyz(data.governing), text: `weakest: ${data.governingValue}`, ax: right > 0 ? -70 : 70, ay: up > 0.4 ? 60 : -60,
    arrowhead: 2, arrowwidth: 2, arrowcolor: "#000", standoff: 4,
    bgcolor: "#fff", bordercolor: "#000", borderpad: 4, font: { size: 14, color: "#000" },
  };
  return {
    margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false,
    scene: { xaxis: axis(), yaxis: axis(), zaxis: axis(), aspectmode: "cube", camera: view, annotations: [pointer] },
  };
}

function valueText(data, value) {
  if (Number.isNaN(value)) return "no result";
  if (data.logarithm) return value === -Infinity ? "≈ 0" : (10 ** value).toExponential(2);
  return value.toFixed(3).replace("Infinity", "∞");
}

function describe(data, arrays, piece) {
  const place = `${data.parts[arrays.parts[piece]]}, ${data.kind} ${arrays.ids[piece]}${FIBRES[arrays.fibres[piece]]}`;
  return `${place}: ${data.label} ${valueText(data, arrays.values[piece])}`;
}

function listParts(list, data, hidden, redraw) {
  list.hidden = data.parts.length < 2;
  data.parts.forEach((name, part) => {
    const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
    box.addEventListener("change", () => {
      hidden[box.checked ? "delete" : "add"](part);
      redraw();
    });
    list.appendChild(document.createElement("label")).append(box, ` ${name}`, part === data.governingPart ? " (weakest)" : "");
  });
}

// The wheel scrolls the page until the reader has taken hold of the model.
function zoomOnlyWhenHeld(stage) {
  let held = false;
  stage.addEventListener("pointerdown", () => { held = true; }, true);
  stage.addEventListener("pointerleave", () => { held = false; });
  stage.addEventListener("wheel", (event) => held || event.stopPropagation(), { capture: true, passive: true });
}

async function show(view) {
  const find = (name) => view.querySelector(name);
  const data = JSON.parse(find("script").textContent);
  const [arrays, stage, through, hidden] = [await unpack(data.arrays), find(".stage"), find(".through"), new Set()];
  let drawn;
  const draw = (seen = stage.layout.scene.camera) => {
    drawn = layers(data, arrays, hidden, through.checked);
    const traces = drawn.map(({ trace }) => ({ hoverinfo: "none", ...trace }));
    return Plotly.react(stage, traces, layout(data, seen), { displayModeBar: false, responsive: true });
  };
  const whole = () => camera(data, [0, 0, 0], fittingDistance(data, arrays, stage));
  through.checked = data.buried;
  view.classList.add("ready");
  await draw(whole());
  stage.on("plotly_hover", ({ points: [point] }) => {
    const piece = drawn[point.curveNumber].owners?.[point.pointNumber];
    if (piece !== undefined) find(".readout").textContent = describe(data, arrays, piece);
  });
  listParts(find(".parts"), data, hidden, () => draw());
  through.addEventListener("change", () => draw());
  find(".whole").addEventListener("click", () => draw(whole()));
  find(".close").addEventListener("click", () => draw(camera(data, data.governing, 0.35)));
  zoomOnlyWhenHeld(stage);
  view.classList.add("drawn");
}

if (window.DecompressionStream && document.createElement("canvas").getContext("webgl")) {
  for (const view of document.querySelectorAll(".view")) {
    show(view).catch((error) => {
      view.classList.remove("ready");
      console.error(error);
    });
  }
}
