// Multiplies 100 by 100 matrices n times, row by column, to step a Markov chain.
"use strict";

// Matrices are square and stored row by row.
function times(a, b, side) {
  const result = new Float64Array(side * side);
  for (let i = 0; i < side; i++) {
    for (let j = 0; j < side; j++) {
      let sum = 0;
      for (let k = 0; k < side; k++) sum += a[i * side + k] * b[k * side + j];
      result[i * side + j] = sum;
    }
  }
  return result;
}

function main(n) {
  const side = 100;
  const step = new Float64Array(side * side);
  for (let i = 1; i <= side; i++) {
    const row = step.subarray((i - 1) * side, i * side);
    for (let j = 1; j <= side; j++) row[j - 1] = 1 / (1 + (i - j) * (i - j) + ((i * j) % 7));
    const total = row.reduce((sum, x) => sum + x, 0);
    for (let j = 0; j < side; j++) row[j] /= total;
  }
  let chain = step, traces = 0;
  for (let round = 0; round < n; round++) {
    chain = times(chain, step, side);
    for (let i = 0; i < side; i++) traces += chain[i * side + i];
  }
  return [traces, chain[0], chain[(side - 1) * side + 1]];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
