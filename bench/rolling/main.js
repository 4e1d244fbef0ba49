// Takes rolling means over n readings with gaps, at three widths, and counts the readings far from them.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function meanOfKnown(values, start, end) {
  let total = 0, seen = 0;
  for (let i = start; i < end; i++) {
    const x = values[i];
    if (x !== null) {
      total += x;
      seen++;
    }
  }
  return seen === 0 ? null : total / seen;
}

function main(n) {
  const readings = [];
  let level = 50;
  for (let i = 1; i <= n; i++) {
    level = 0.99 * level + uniform();
    readings.push(uniform() < 0.15 || i % 1000 < 12 ? null : level);
  }
  let gaps = 0, outliers = 0, levels = 0;
  for (const width of [8, 24, 64]) {
    const means = readings.map((_, i) => meanOfKnown(readings, Math.max(0, i - width + 1), i + 1));
    for (let i = 0; i < n; i++) {
      if (means[i] === null) gaps++;
      if (readings[i] !== null && Math.abs(readings[i] - means[i]) > 1) outliers++;
    }
    levels += meanOfKnown(means, 0, n);
  }
  return [gaps, outliers, levels];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
