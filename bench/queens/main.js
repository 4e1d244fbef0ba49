// Counts the ways to place nine queens, on n boards that each have one square missing.
"use strict";

function isSafe(queens, row, col) {
  for (let r = 0; r < row; r++) {
    if (queens[r] === col || Math.abs(queens[r] - col) === row - r) return false;
  }
  return true;
}

function solutions(queens, side, hole) {
  const row = queens.length;
  if (row === side) return 1;
  let total = 0;
  for (let col = 0; col < side; col++) {
    if ((row !== hole.row || col !== hole.col) && isSafe(queens, row, col)) {
      queens.push(col);
      total += solutions(queens, side, hole);
      queens.pop();
    }
  }
  return total;
}

function main(n) {
  const side = 9, counts = [];
  for (let i = 1; i <= n; i++) counts.push(solutions([], side, { row: i % side, col: Math.floor(i / side) % side }));
  return [counts.reduce((a, b) => a + b), Math.min(...counts), Math.max(...counts)];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
