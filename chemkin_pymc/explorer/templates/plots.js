// The map and the curves. A view is { point, limits, across, up, logTime }, where `up` may be null.

const INK = "#1f2933", BLUE = "#23649a", AMBER = "#b97800", RED = "#b42318";
const SHADES = [[0, "#f7f9fb"], [0.5, "#c3d9ea"], [0.9, "#5d9bc9"], [1, BLUE]];
const CONTOURS = [0.5, 0.8, 0.9, 0.95];
const ROUGH = [31, 19], FINE = [91, 55], CURVE_POINTS = 81;
const PAUSE_AFTER = 30; // Milliseconds of work, after which the page may answer the user.
const CONFIG = { displayModeBar: false, responsive: true };

const hasLimits = (limits) => limits.some(({ min, max }) => min !== null || max !== null);

// Plotly reads tags in its texts, and formulas between dollar signs.
const asText = (text) => text.replace(/[&<>$]/g, (mark) => `&#${mark.charCodeAt(0)};`);

// An axis as the sliders and plots show it: from a share of its length to a value, and back.
function ruler(axis, logTime) {
  const { high, label } = DATA.axes[axis], isLog = logTime && axis === TIME;
  const low = isLog ? Math.max(DATA.axes[axis].low, DATA.shortestTime) : DATA.axes[axis].low;
  const [warp, undo] = isLog ? [Math.log10, (power) => 10 ** power] : [Number, Number];
  const length = warp(high) - warp(low), range = [warp(low), warp(high)];
  const at = (share) => clamp(undo(warp(low) + share * length), low, high);
  return {
    at,
    shareOf: (value) => clamp((warp(value) - warp(low)) / length, 0, 1),
    values: (count) => Array.from({ length: count }, (_, i) => at(i / (count - 1))),
    layout: { ...axisLayout(label), type: isLog ? "log" : "linear", range, ...(isLog && { dtick: length > 2.5 ? 1 : "D2" }) },
  };
}

function axisLayout(label) {
  const title = { text: asText(label), standoff: 6 };
  return { title, fixedrange: true, automargin: true, zeroline: false, gridcolor: "#eef1f4", ticks: "outside" };
}

function draw(id, traces, layout) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK };
  const shared = { font, showlegend: false, margin: { l: 50, r: 12, t: 10, b: 42 }, dragmode: false };
  return Plotly.react(id, traces, { ...shared, ...layout }, CONFIG);
}

// The readings along one axis, through a point.
function along(point, axis, values) {
  const points = values.map((value) => point.map((own, i) => (i === axis ? value : own)));
  const atOwnSettings = axis === TIME && readingsAt(point);
  return points.map((each) => ({ point: each, reading: (atOwnSettings || readingsAt(each))(each[TIME]) }));
}

function lineShapes(view, line) {
  const xs = line.map(({ point }) => point[view.across]), outside = line.map(({ point }) => extrapolation(point).isOutside);
  const tall = { yref: "paper", y0: 0, y1: 1 }, now = view.point[view.across];
  const shapes = [{ type: "line", x0: Math.max(now, xs[0]), x1: Math.max(now, xs[0]), ...tall, line: { color: INK, width: 1 } }];
  outside.forEach((isOutside, i) => {
    if (!isOutside || outside[i - 1]) return;
    const end = outside.indexOf(false, i), ends = { x0: xs[Math.max(i - 1, 0)], x1: xs.at(end) };
    shapes.push({ type: "rect", ...ends, ...tall, fillcolor: "#fdf0d0", line: { width: 0 }, layer: "below" });
  });
  return shapes;
}

function drawCurves(view) {
  const across = ruler(view.across, view.logTime), x = across.values(CURVE_POINTS);
  const line = along(view.point, view.across, x), shapes = lineShapes(view, line);
  DATA.responses.forEach((response, k) => {
    const bands = line.map(({ reading }) => (reading.failed < 0.5 ? band(reading, k, BAND_BATCHES) : [null, null, null]));
    const trace = (index, more) => ({ x, y: bands.map((each) => each[index]), mode: "lines", hoverinfo: "skip", ...more });
    const limits = Object.values(view.limits[k]).filter((limit) => limit !== null).map((limit) => (
      { x: [x[0], x.at(-1)], y: [limit, limit], mode: "lines", hoverinfo: "skip", line: { color: RED, dash: "dash", width: 1.5 } }));
    draw(`curve-${k}`, [
      trace(0, { line: { width: 0 } }),
      trace(2, { line: { width: 0 }, fill: "tonexty", fillcolor: "rgba(35, 100, 154, 0.22)" }),
      trace(1, { line: { color: BLUE, width: 2 }, hoverinfo: "all", hovertemplate: "%{x:.4g}: %{y:.4g}<extra></extra>" }),
      ...limits,
    ], { xaxis: { ...across.layout }, yaxis: axisLayout(response.label), shapes });
  });
}

function marks(points, symbol, color, size) {
  const marker = { symbol, size, color, line: { color, width: 1 } };
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y), mode: "markers", marker, hoverinfo: "skip" };
}

function drawProfile(view) {
  const across = ruler(view.across, view.logTime), x = across.values(2 * CURVE_POINTS);
  const line = along(view.point, view.across, x), found = line.map(({ reading }) => judgeQuickly(reading, view.limits, true));
  const y = found.map((each) => each.probability), hovertemplate = "%{x:.4g}: %{y:.0%}<extra></extra>";
  const doubtful = found.flatMap((each, i) => (each.isDoubtful ? [[x[i], y[i]]] : []));
  const yaxis = { ...axisLayout("probability"), range: [-0.02, 1.02], tickformat: ".0%" };
  draw("map", [{ x, y, mode: "lines", line: { color: BLUE, width: 2 }, hovertemplate }, marks(doubtful, "circle", RED, 5)],
    { xaxis: across.layout, yaxis, shapes: lineShapes(view, line) });
}

// Resolves to null if `isStale` comes true first.
async function mapCells(view, [columns, rows], isStale) {
  const x = ruler(view.across, view.logTime).values(columns), y = ruler(view.up, view.logTime).values(rows);
  const isTimeUp = view.up === TIME, cells = y.map(() => []);
  let paused = performance.now();
  // Each line runs along time if it can, since one row of settings then serves it all.
  for (const [index, value] of (isTimeUp ? x : y).entries()) {
    const through = view.point.map((own, i) => (i === (isTimeUp ? view.across : view.up) ? value : own));
    along(through, isTimeUp ? view.up : view.across, isTimeUp ? y : x).forEach(({ point, reading }, step) => {
      cells[isTimeUp ? step : index][isTimeUp ? index : step] = { point, ...judgeQuickly(reading, view.limits, Boolean(isStale)) };
    });
    if (isStale && performance.now() - paused > PAUSE_AFTER) {
      await new Promise((resume) => setTimeout(resume));
      if (isStale()) return null;
      paused = performance.now();
    }
  }
  const where = (test) => cells.flatMap((row, j) => row.flatMap((cell, i) => (test(cell, i, j) ? [[x[i], y[j]]] : [])));
  const step = (columns - 1) / (ROUGH[0] - 1);
  return {
    x, y,
    z: cells.map((row) => row.map((cell) => cell.probability)),
    outside: where((cell, i, j) => i % step === 0 && j % step === 0 && extrapolation(cell.point).isOutside),
    // A few batches cannot tell how large the error may be.
    doubtful: isStale ? where((cell) => cell.isDoubtful) : [],
  };
}

function drawMap(view, { x, y, z, outside, doubtful }) {
  const colorbar = { thickness: 12, tickformat: ".0%", outlinewidth: 0, ypad: 0 };
  const contour = (level) => ({
    type: "contour", x, y, z, showscale: false, hoverinfo: "skip", autocontour: false,
    contours: { coloring: "none", start: level, end: level, size: 1, showlabels: level !== 0.8 && level !== 0.95, labelformat: ".0%", labelfont: { color: INK } },
    line: { color: INK, width: level === 0.9 ? 1.6 : 0.6 },
  });
  const here = marks([[Math.max(view.point[view.across], x[0]), Math.max(view.point[view.up], y[0])]], "circle", "white", 12);
  here.marker.line = { color: INK, width: 2.5 };
  const hovertemplate = "%{x:.4g}, %{y:.4g}: %{z:.0%}<extra></extra>";
  draw("map", [
    { type: "heatmap", x, y, z, zmin: 0, zmax: 1, zsmooth: "best", colorscale: SHADES, colorbar, hovertemplate },
    ...CONTOURS.map(contour),
    marks(outside, "line-ne", AMBER, 8),
    marks(doubtful, "circle", RED, 2.5),
    { ...here, cliponaxis: false },
  ], {
    xaxis: { ...ruler(view.across, view.logTime).layout, showgrid: false },
    yaxis: { ...ruler(view.up, view.logTime).layout, showgrid: false },
  });
}

// A rough map at once, and a fine one when the user pauses. Moving along the map's own axes moves only the marker.
const showMap = (() => {
  let key = null, cells = null, latest = null;
  return async (view) => {
    const element = document.getElementById("map");
    const held = view.point.map((value, i) => (i === view.across || i === view.up ? null : value));
    const own = JSON.stringify({ ...view, point: held }), isStale = () => key !== own || cells !== rough;
    latest = view;
    if (view.up !== null && own === key) return cells && drawMap(view, cells);
    [key, cells] = [own, null];
    if (view.up === null) {
      element.setAttribute("aria-busy", "false");
      return drawProfile(view);
    }
    element.setAttribute("aria-busy", "true");
    const rough = (cells = await mapCells(view, ROUGH, null));
    drawMap(view, rough);
    await new Promise((resume) => setTimeout(resume, 150));
    const fine = isStale() ? null : await mapCells(view, FINE, isStale);
    if (fine) {
      drawMap(latest, (cells = fine));
      element.setAttribute("aria-busy", "false");
    }
  };
})();
