// Walks the syntax tree of a small program, which counts the Collatz steps of n numbers.
"use strict";

class Literal {
  constructor(value) { this.value = value; }
  evaluate() { return this.value; }
}

class Variable {
  constructor(slot) { this.slot = slot; }
  evaluate(slots) { return slots[this.slot]; }
}

class Binary {
  constructor(left, right) { this.left = left; this.right = right; }
}

class Plus extends Binary {
  evaluate(slots) { return this.left.evaluate(slots) + this.right.evaluate(slots); }
}

class Times extends Binary {
  evaluate(slots) { return this.left.evaluate(slots) * this.right.evaluate(slots); }
}

class Remainder extends Binary {
  evaluate(slots) { return this.left.evaluate(slots) % this.right.evaluate(slots); }
}

class Less extends Binary {
  evaluate(slots) { return this.left.evaluate(slots) < this.right.evaluate(slots) ? 1 : 0; }
}

class Assign {
  constructor(slot, value) { this.slot = slot; this.value = value; }
  evaluate(slots) { return (slots[this.slot] = this.value.evaluate(slots)); }
}

class If {
  constructor(test, yes, no) { this.test = test; this.yes = yes; this.no = no; }
  evaluate(slots) { return (this.test.evaluate(slots) !== 0 ? this.yes : this.no).evaluate(slots); }
}

class While {
  constructor(test, body) { this.test = test; this.body = body; }
  evaluate(slots) {
    while (this.test.evaluate(slots) !== 0) this.body.evaluate(slots);
    return 0;
  }
}

class Block {
  constructor(statements) { this.statements = statements; }
  evaluate(slots) {
    let last = 0;
    for (const statement of this.statements) last = statement.evaluate(slots);
    return last;
  }
}

function main(n) {
  const x = new Variable(0), steps = new Variable(1);
  const halve = new Assign(0, new Times(x, new Literal(0.5)));
  const triple = new Assign(0, new Plus(new Times(x, new Literal(3)), new Literal(1)));
  const body = new Block([
    new If(new Remainder(x, new Literal(2)), triple, halve),
    new Assign(1, new Plus(steps, new Literal(1))),
  ]);
  const program = new Block([new While(new Less(new Literal(1), x), body), steps]);
  let total = 0, longest = 0;
  for (let i = 1; i <= n; i++) {
    const taken = program.evaluate([1 + (i % 10000), 0]);
    total += taken;
    longest = Math.max(longest, taken);
  }
  return [total, longest];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
