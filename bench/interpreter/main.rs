// Walks the syntax tree of a small program, which counts the Collatz steps of n numbers.
use Node::*;

enum Node {
    Literal(f64),
    Variable(usize),
    Plus(Box<Node>, Box<Node>),
    Times(Box<Node>, Box<Node>),
    Remainder(Box<Node>, Box<Node>),
    Less(Box<Node>, Box<Node>),
    Assign(usize, Box<Node>),
    If(Box<Node>, Box<Node>, Box<Node>),
    While(Box<Node>, Box<Node>),
    Block(Vec<Node>),
}

fn evaluate(node: &Node, slots: &mut [f64]) -> f64 {
    match node {
        Literal(value) => *value,
        Variable(slot) => slots[*slot],
        Plus(left, right) => evaluate(left, slots) + evaluate(right, slots),
        Times(left, right) => evaluate(left, slots) * evaluate(right, slots),
        Remainder(left, right) => {
            let (a, b) = (evaluate(left, slots), evaluate(right, slots));
            a - (a / b).floor() * b
        }
        Less(left, right) => f64::from(evaluate(left, slots) < evaluate(right, slots)),
        Assign(slot, value) => {
            slots[*slot] = evaluate(value, slots);
            slots[*slot]
        }
        If(test, yes, no) => evaluate(if evaluate(test, slots) != 0.0 { yes } else { no }, slots),
        While(test, body) => {
            while evaluate(test, slots) != 0.0 {
                evaluate(body, slots);
            }
            0.0
        }
        Block(statements) => statements.iter().fold(0.0, |_, statement| evaluate(statement, slots)),
    }
}

fn main() {
    let n: u32 = std::env::args().nth(1).unwrap().parse().unwrap();
    let x = || Box::new(Variable(0));
    let number = |value| Box::new(Literal(value));
    let halve = Assign(0, Times(x(), number(0.5)).into());
    let triple = Assign(0, Plus(Times(x(), number(3.0)).into(), number(1.0)).into());
    let body = Block(vec![
        If(Remainder(x(), number(2.0)).into(), triple.into(), halve.into()),
        Assign(1, Plus(Variable(1).into(), number(1.0)).into()),
    ]);
    let program = Block(vec![While(Less(number(1.0), x()).into(), body.into()), Variable(1)]);
    let (mut total, mut longest) = (0.0, 0.0f64);
    for i in 1..=n {
        let taken = evaluate(&program, &mut [f64::from(1 + i % 10000), 0.0]);
        total += taken;
        longest = longest.max(taken);
    }
    println!("[{total}, {longest}]");
}
