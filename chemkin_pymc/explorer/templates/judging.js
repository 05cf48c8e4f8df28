// From a reading to probabilities and bands, and whether a point lies beyond the runs.

const FIRST_BATCHES = Math.min(512, BATCHES), BAND_BATCHES = Math.min(2048, BATCHES);

// `limits` has { min, max } for each response, with null for none.
function judge(reading, limits, count = BATCHES) {
  const margins = new Float64Array(count).fill(Infinity), solved = 1 - reading.failed;
  const each = limits.map(({ min, max }, k) => {
    if (min === null && max === null) return null;
    const values = batchValues(reading.responses[k], count), error = reading.responses[k].error;
    const lower = min === null ? -Infinity : toTableScale(DATA.responses[k], min);
    const upper = max === null ? Infinity : toTableScale(DATA.responses[k], max);
    let low = 0, high = 0;
    for (let batch = 0; batch < count; batch++) {
      const above = values[batch] - lower, below = upper - values[batch];
      if (above < 0) low++;
      else if (below < 0) high++;
      margins[batch] = Math.min(margins[batch], Math.min(above, below) / error);
    }
    return { met: (1 - (low + high) / count) * solved, side: low > high ? "min" : "max" };
  });
  let passing = 0, close = 0;
  for (const margin of margins) {
    if (margin >= 0) passing++;
    if (Math.abs(margin) < 1) close++;
  }
  const error = Math.hypot(DATA.generalError, DATA.widening * (close / count / 2 + reading.failed));
  return { probability: passing / count * solved, error, isDoubtful: error > DATA.tolerance, each };
}

// For a map. Where the first batches all pass or all fail, the rest can hardly change the colour.
function judgeQuickly(reading, limits, isFinal) {
  const first = judge(reading, limits, FIRST_BATCHES);
  return isFinal && first.probability > 0 && first.probability < 1 ? judge(reading, limits) : first;
}

// The 2.5%, 50% and 97.5% quantiles of one response.
function band(reading, k, count = BATCHES) {
  const values = batchValues(reading.responses[k], count).sort();
  return [0.025, 0.5, 0.975].map((level) => fromTableScale(DATA.responses[k], values[Math.floor(level * count)]));
}

// As design_space's Coverage: the axes beyond the runs' spans, or else whether no runs surround the point.
const extrapolation = (() => {
  const { low, high, counts, untried } = DATA.coverage;
  const scaled = (point) => point.map((value, i) => counts[i] ? (value - low[i]) / (high[i] - low[i] || 1) : 0);
  const corners = DATA.coverage.corners.map(scaled);
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);

  // Gilbert's algorithm closes in on the distance to the corners' hull from both sides.
  function isUntried(target) {
    let gap = corners[0].map((value, i) => value - target[i]);
    for (let step = 0; step < 300; step++) {
      const distance = Math.hypot(...gap);
      if (distance <= untried) return false;
      const reaches = corners.map((corner) => dot(corner, gap)), least = Math.min(...reaches);
      if ((least - dot(target, gap)) / distance > untried) return true;
      const move = corners[reaches.indexOf(least)].map((value, i) => value - target[i] - gap[i]);
      const share = clamp(-dot(gap, move) / dot(move, move), 0, 1);
      gap = gap.map((value, i) => value + share * move[i]);
    }
    return true;
  }

  return (point) => {
    const beyond = point.flatMap((value, i) => {
      const rounding = 1e-9 * Math.max(Math.abs(low[i]), Math.abs(high[i]));
      return counts[i] && (value < low[i] - rounding || value > high[i] + rounding) ? [i] : [];
    });
    return { beyond, isOutside: beyond.length > 0 || isUntried(scaled(point)) };
  };
})();
