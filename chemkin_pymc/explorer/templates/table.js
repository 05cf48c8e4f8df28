// Reads the table of simulated batches, as table.py does. A point is every setting, and then time.

const DATA = JSON.parse(document.getElementById("data").textContent, (_, value) => {
  if (!value?.base64 && value?.base64 !== "") return value;
  const text = atob(value.base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new { int16: Int16Array, float32: Float32Array, float64: Float64Array }[value.type](bytes.buffer);
});
const TABLE = DATA.table;
const TIME = DATA.axes.length - 1;
const BATCHES = TABLE.responses[0].scores.length / TABLE.responses[0].scoreUnits.length;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function remembered(compute) {
  const known = new Map();
  return (key) => known.get(key) ?? known.set(key, compute(key)).get(key);
}

function toUnitCube(point) {
  return TABLE.free.map((axis, index) => {
    const warp = TABLE.logged[index] ? Math.log : Number, { low, high } = DATA.axes[axis];
    return (warp(point[axis]) - warp(low)) / (warp(high) - warp(low));
  });
}

// A point's correlations with a design's nodes, and the rest of Interpolant.nearby.
function relativeTo({ count, nodes, rates }, unit) {
  const correlations = new Float64Array(count), near = new Float64Array(count);
  let first = Infinity, second = Infinity, total = 0;
  for (let node = 0; node < count; node++) {
    let square = 0;
    for (let i = 0; i < unit.length; i++) square += rates[i] * (unit[i] - nodes[node * unit.length + i]) ** 2;
    correlations[node] = Math.exp(-square);
    square += 1e-12;
    total += near[node] = 1 / (square * square * square);
    if (square < second) [first, second] = square < first ? [square, first] : [first, square];
  }
  for (let node = 0; node < count; node++) near[node] /= total;
  return { correlations, near, between: 2 / (1 + Math.sqrt(second / first)) };
}

// The sum over nodes of an array (time, node, field), at one time.
function weighted(weights, array, width, time) {
  const sums = new Float64Array(width);
  for (let node = 0, at = time * weights.length * width; node < weights.length; node++) {
    const weight = weights[node];
    for (let field = 0; field < width; field++) sums[field] += weight * array[at++];
  }
  return sums;
}

function interpolated({ width, level, coefficients }, correlations, time) {
  return weighted(correlations, coefficients, width, time).map((sum, field) => sum + level[time * width + field]);
}

// The four nodes of time about a point, their weights, and the node that opens its interval.
function timeStencil(point) {
  const { start, end, breaks, stretch, segments, positions, besideABreak } = TABLE.grid, time = point[TIME];
  const inner = breaks.map(([constant, ...slopes]) => slopes.reduce((sum, slope, i) => sum + slope * point[i], constant));
  const edges = [start, ...inner.map((edge) => clamp(edge, start, end)).sort((a, b) => a - b), end];
  const segment = edges.slice(1, -1).filter((edge) => edge <= time * (1 + besideABreak / 2)).length;
  const length = edges[segment + 1] - edges[segment];
  const share = length > 0 ? clamp((time - edges[segment]) / length, 0, 1) : 0;
  const position = Math.log1p(share * stretch) / Math.log1p(stretch);
  const first = segments.indexOf(segment), last = segments.lastIndexOf(segment);
  let before = first;
  while (before < last - 1 && positions[before + 1] <= position) before++;
  const nodes = [0, 1, 2, 3].map((step) => clamp(before - 1, first, last - 3) + step);
  const weights = nodes.map((node) => nodes.reduce((product, other) =>
    other === node ? product : product * (position - positions[other]) / (positions[node] - positions[other]), 1));
  return { nodes, weights, before };
}

// For one row of settings, a function from time to a reading. Work at each node of time is done once.
function readingsAt(settings) {
  const unit = toUnitCube(settings), width = TABLE.responses.length;
  const trend = relativeTo(TABLE.trendDesign, unit), spread = relativeTo(TABLE.spreadDesign, unit);
  const values = remembered((node) => ({
    trends: interpolated(TABLE.trend, trend.correlations, node),
    spreads: TABLE.responses.map((each) => interpolated(each.spread, spread.correlations, node)),
  }));
  const errors = remembered((node) => ({
    trends: weighted(trend.near, TABLE.trendErrors, width, node),
    spreads: TABLE.responses.map((each) => weighted(spread.near, each.spreadErrors, 1, node)[0]),
    failed: weighted(spread.near, TABLE.failed, 1, node)[0],
  }));
  return (time) => {
    const { nodes, weights, before } = timeStencil([...settings.slice(0, TIME), time]);
    const atNodes = nodes.map(values), worst = (pick) => Math.max(pick(errors(before)), pick(errors(before + 1)));
    const inTime = (pick) => atNodes.reduce((sum, each, i) => sum + weights[i] * pick(each), 0);
    const responses = TABLE.responses.map(({ scores, scoreUnits, otherErrors, leastScale }, k) => {
      const components = scoreUnits.map((_, i) => inTime((each) => each.spreads[k][i + 1]));
      return {
        scores,
        centre: inTime((each) => each.trends[k] + each.spreads[k][0]),
        loadings: Float64Array.from(components, (component, i) => component * scoreUnits[i]),
        error: Math.hypot(
          TABLE.errorMultiple * trend.between * worst((each) => each.trends[k]),
          TABLE.errorMultiple * spread.between * worst((each) => each.spreads[k]),
          otherErrors[before] * Math.max(Math.hypot(...components), leastScale)),
      };
    });
    return { responses, failed: worst((each) => each.failed) };
  };
}

// One response of a reading, for the first `count` batches.
function batchValues({ scores, centre, loadings }, count) {
  const values = new Float64Array(count), width = loadings.length;
  for (let batch = 0, at = 0; batch < count; batch++) {
    let value = centre;
    for (let i = 0; i < width; i++) value += loadings[i] * scores[at++];
    values[batch] = value;
  }
  return values;
}

function toTableScale({ log, offset, floor }, value) {
  return !log ? value : value + offset > 0 ? Math.log(value + offset + floor) : -Infinity;
}

function fromTableScale({ log, offset, floor }, value) {
  return log ? Math.max(Math.exp(value) - floor, 0) - offset : value;
}
