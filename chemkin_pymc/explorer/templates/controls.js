// The inputs and the answer in words. Users' text is only ever set as text.

const byId = (id) => document.getElementById(id);
const FREE = DATA.axes.flatMap(({ low, high }, axis) => (high > low ? [axis] : []));
const OWN_LIMITS = DATA.responses.map(({ min, max }) => ({ min, max }));
const SLIDER_STEPS = 200;
let point = [...DATA.start];

const shown = (value, digits = 6) => String(Number(value.toPrecision(digits)));
const percent = (share) => (share > 0.99 ? ">99%" : share < 0.01 ? "<1%" : `${Math.round(100 * share)}%`);
const rulerOf = (axis) => ruler(axis, byId("log-time").checked);

function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  if (byId(id).classList.contains("box")) byId(id).hidden = !text;
}

// To a round number that is finer than one step of the slider.
function moveTo(axis, share) {
  const { at } = rulerOf(axis), { low, high } = DATA.axes[axis];
  const step = at(share + 1 / SLIDER_STEPS) - at(share - 1 / SLIDER_STEPS), unit = 10 ** Math.floor(Math.log10(step / 2));
  const rounded = share > 0 && share < 1 ? Math.round(at(share) / unit) * unit : at(share);
  point[axis] = clamp(Number(rounded.toPrecision(12)), low, high);
  byId(`value-${axis}`).value = point[axis];
}

// What is wrong with the typed values, if anything. Those that are right are taken.
function readInputs() {
  const problems = [];
  const report = (input, problem) => {
    input.setAttribute("aria-invalid", Boolean(problem));
    if (problem) problems.push(problem);
  };
  for (const axis of FREE) {
    const input = byId(`value-${axis}`), { name, low, high } = DATA.axes[axis], value = input.valueAsNumber;
    const isWithin = value >= low && value <= high;
    if (isWithin) point[axis] = value;
    report(input, !isWithin && `Give ${name} from ${shown(low)} to ${shown(high)}. The page holds nothing beyond that.`);
  }
  const limits = DATA.responses.map(({ name }, k) => {
    const inputs = [byId(`min-${k}`), byId(`max-${k}`)];
    const [min, max] = inputs.map((input) => (input.value === "" ? null : input.valueAsNumber));
    const isCrossed = min !== null && max !== null && min >= max && `The lower limit of ${name} must be below the upper.`;
    inputs.forEach((input) => report(input, input.validity.badInput ? `A limit of ${name} is not a number.` : isCrossed));
    return { min, max };
  });
  return { limits, problem: problems[0] };
}

function extrapolationInWords() {
  const { beyond, isOutside } = extrapolation(point), { low, high } = DATA.coverage;
  const spans = beyond.map((axis) => `${DATA.axes[axis].name} ${shown(low[axis])} to ${shown(high[axis])}`);
  const why = spans.length ? `the runs covered only ${spans.join(", ")}` : "no runs surround these settings";
  return isOutside ? `Extrapolation: ${why}. This rests on the model alone.` : "";
}

function doubtInWords(reading, found) {
  if (reading.failed > 0.005) return "At or near here, some solves fail or a response is undefined. Confirm with predict.";
  if (!found?.isDoubtful) return "";
  return `Here the page may be out by ${Math.ceil(100 * found.error)} percentage points. Confirm with predict.`;
}

function showAnswer(limits, problem) {
  const reading = readingsAt(point)(point[TIME]), found = !problem && hasLimits(limits) ? judge(reading, limits) : null;
  const met = DATA.responses.map((_, k) => found?.each[k]?.met ?? Infinity), least = Math.min(...met);
  const binding = least < 0.99 ? met.indexOf(least) : -1;
  say("chance", found ? percent(found.probability) : "?");
  byId("chance").dataset.probability = found?.probability ?? "";
  byId("chance").classList.toggle("doubtful", !found || found.isDoubtful || Boolean(byId("errors")));
  say("statement", problem || (found ? "chance that a new batch meets every limit" : "Type a limit to see the chance of meeting it."));
  if (binding < 0) {
    say("binding", found ? "No limit binds here." : "");
  } else {
    const { side } = found.each[binding], words = `${side === "min" ? "at least" : "at most"} ${limits[binding][side]}`;
    say("binding", `The limit that binds: ${DATA.responses[binding].name} ${words}.`);
  }
  say("extrapolation", problem ? "" : extrapolationInWords());
  say("doubt", problem ? "" : doubtInWords(reading, found));
  byId("changed").hidden = JSON.stringify(limits) === JSON.stringify(OWN_LIMITS);
  DATA.responses.forEach((_, k) => {
    const [low, median, high] = band(reading, k);
    const digits = clamp(2 + Math.ceil(Math.log10(Math.abs(median) / (high - low)) || 0), 3, 6);
    const words = `median ${shown(median, digits)}, 95% from ${shown(low, digits)} to ${shown(high, digits)}`;
    say(`interval-${k}`, problem || reading.failed > 0.5 ? "" : words);
    say(`met-${k}`, Number.isFinite(met[k]) ? percent(met[k]) : "");
    byId(`limits-${k}`).classList.toggle("binds", k === binding);
  });
}

let waitingView = null;

function showPlots() {
  const view = waitingView, isLimited = hasLimits(view.limits);
  waitingView = null;
  byId("map").parentElement.hidden = !isLimited;
  const doubt = `Red dots mark where the page may be out by more than ${100 * DATA.tolerance} percentage points.`;
  say("map-caption", view.up === null
    ? `The chance of meeting every limit. Amber marks extrapolation. ${doubt}`
    : `The chance of meeting every limit, with contours at 50, 80, 90 and 95%. Amber hatching marks extrapolation. ${doubt} Click to move there.`);
  drawCurves(view);
  if (isLimited) showMap(view).then(listenToMap);
}

function listenToMap() {
  const map = byId("map");
  if (map.dataset.isListening || !map.on) return;
  map.dataset.isListening = true;
  map.on("plotly_click", ({ points: [{ x, y }] }) => {
    for (const [{ value }, place] of [[byId("across"), x], [byId("up"), y]]) {
      if (value !== "") moveTo(Number(value), rulerOf(Number(value)).shareOf(place));
    }
    update();
  });
}

function update() {
  const { limits, problem } = readInputs();
  for (const axis of FREE) {
    byId(`slider-${axis}`).value = SLIDER_STEPS * rulerOf(axis).shareOf(point[axis]);
    byId(`slider-${axis}`).setAttribute("aria-valuetext", point[axis]);
  }
  showAnswer(limits, problem);
  byId("views").style.opacity = problem ? 0.35 : 1;
  if (problem || !FREE.length) return;
  // The answer is painted first, and the plots then show only the latest of several changes.
  if (!waitingView) requestAnimationFrame(() => setTimeout(showPlots));
  const up = byId("up").value === "" ? null : Number(byId("up").value);
  waitingView = { point: [...point], limits, across: Number(byId("across").value), up, logTime: byId("log-time").checked };
}

function reset() {
  point = [...DATA.start];
  for (const axis of FREE) byId(`value-${axis}`).value = clamp(Number(shown(point[axis], 8)), DATA.axes[axis].low, DATA.axes[axis].high);
  OWN_LIMITS.forEach(({ min, max }, k) => { byId(`min-${k}`).value = min ?? ""; byId(`max-${k}`).value = max ?? ""; });
  update();
}

function offerAxes() {
  const [across, up] = [byId("across"), byId("up")];
  for (const select of [across, up]) select.append(...FREE.map((axis) => new Option(DATA.axes[axis].label, axis)));
  up.append(new Option("probability", ""));
  // The setting in which the batches change fastest has the highest rate in the trend's correlation.
  const rate = (axis) => (axis === TIME ? Infinity : TABLE.trendDesign.rates[TABLE.free.indexOf(axis)]);
  const [first, second] = [...FREE].sort((a, b) => rate(b) - rate(a));
  [across.value, up.value] = [first ?? "", second ?? ""];
  let before = [across.value, up.value];
  byId("choices").addEventListener("change", ({ target }) => {
    if (across.value === up.value && target === across) up.value = before[0];
    else if (across.value === up.value) across.value = before[1] || FREE.find((axis) => String(axis) !== up.value);
    before = [across.value, up.value];
    update();
  });
  across.parentElement.hidden = up.parentElement.hidden = FREE.length < 2;
  byId("log-time").parentElement.hidden = !FREE.includes(TIME);
  byId("views").hidden = !FREE.length;
}

for (const axis of FREE) {
  const { low, high } = DATA.axes[axis], runs = DATA.coverage;
  const covered = runs.counts[axis] ? `; the runs covered ${shown(runs.low[axis])} to ${shown(runs.high[axis])}` : "";
  say(`span-${axis}`, `${shown(low)} to ${shown(high)}${covered}`);
  byId(`slider-${axis}`).addEventListener("input", ({ target }) => moveTo(axis, target.value / SLIDER_STEPS));
}
byId("controls").addEventListener("input", update);
byId("controls").addEventListener("submit", (event) => event.preventDefault());
byId("reset").addEventListener("click", reset);
offerAxes();
reset();
