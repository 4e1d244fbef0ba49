//! A small Prolog on `retroframe-heap`, which solves the zebra puzzle and SEND + MORE = MONEY.
//!
//! | in Prolog | in the heap |
//! |---|---|
//! | an atom, an integer | a symbol, a number |
//! | a compound term | a record, with one shape for each functor |
//! | a variable | a cell from `Mutator::variable`, which holds `Symbol::UNSET` until it is bound |
//! | a clause still to try | a choicepoint that saves the goals and the clause's number |
//! | a resource outside the heap | a foreign object, with an undo callback that gives the resource back |
#![forbid(unsafe_code)]

use retroframe_heap::{Heap, Kind, Mutator, Shape, Symbol, Value};
use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const PROGRAM: &str = "
    same(X, X).
    member(X, [X | _]).
    member(X, [_ | Rest]) :- member(X, Rest).
    right(A, B, [B, A | _]).
    right(A, B, [_ | Rest]) :- right(A, B, Rest).
    next(A, B, Row) :- right(A, B, Row).
    next(A, B, Row) :- right(B, A, Row).

    zebra(DrinksWater, OwnsZebra) :-
        same(Row, [h(_, norwegian, _, _, _), _, h(_, _, _, milk, _), _, _]),
        member(h(red, english, _, _, _), Row),
        member(h(_, spanish, dog, _, _), Row),
        member(h(green, _, _, coffee, _), Row),
        member(h(_, ukrainian, _, tea, _), Row),
        right(h(green, _, _, _, _), h(ivory, _, _, _, _), Row),
        member(h(_, _, snails, _, chess), Row),
        member(h(yellow, _, _, _, darts), Row),
        next(h(_, _, _, _, golf), h(_, _, fox, _, _), Row),
        next(h(_, _, _, _, darts), h(_, _, horse, _, _), Row),
        member(h(_, _, _, juice, tennis), Row),
        member(h(_, japanese, _, _, bridge), Row),
        next(h(_, norwegian, _, _, _), h(blue, _, _, _, _), Row),
        member(h(_, DrinksWater, _, water, _), Row),
        member(h(_, OwnsZebra, zebra, _, _), Row).

    digit(D, Ticket) :- member(D, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]), claim(D, Ticket).

    money([S, E, N, D], [1, O, R, E], [1, O, N, E, Y], [T1, T2, T3, T4, T5, T6, T7, T8]) :-
        claim(1, T1),
        digit(D, T2), digit(E, T3), add(D, E, 0, Y, C1), claim(Y, T4),
        digit(N, T5), digit(R, T6), add(N, R, C1, E, C2),
        digit(O, T7), add(E, O, C2, N, C3),
        digit(S, T8), add(S, 1, C3, O, 1).
";

/// A term as it is written. An atom is a compound with no arguments.
enum Syntax {
    Variable(String),
    Integer(i32),
    Compound(String, Vec<Syntax>),
}

struct Clause {
    head: Syntax,
    body: Vec<Syntax>,
}

/// The tokens that are still to be read, last first.
struct Parser(Vec<String>);

impl Parser {
    fn new(source: &str) -> Parser {
        let spaced = "()[],|.".chars().fold(source.to_owned(), |text, mark| text.replace(mark, &format!(" {mark} ")));
        Parser(spaced.split_whitespace().rev().map(str::to_owned).collect())
    }

    fn accept(&mut self, token: &str) -> bool {
        self.0.pop_if(|next| next == token).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.accept(token) { Ok(()) } else { Err(format!("expected `{token}` before {:?}", self.0.last()).into()) }
    }

    fn clause(&mut self) -> Result<Clause> {
        let clause = Clause { head: self.term()?, body: if self.accept(":-") { self.terms()? } else { Vec::new() } };
        self.expect(".").map(|()| clause)
    }

    fn terms(&mut self) -> Result<Vec<Syntax>> {
        let mut terms = vec![self.term()?];
        while self.accept(",") {
            terms.push(self.term()?);
        }
        Ok(terms)
    }

    fn term(&mut self) -> Result<Syntax> {
        let token = self.0.pop().ok_or("expected a term")?;
        if token == "[" {
            let elements = self.terms()?;
            let tail = if self.accept("|") { self.term()? } else { Syntax::Compound("nil".to_owned(), Vec::new()) };
            self.expect("]")?;
            Ok(elements.into_iter().rfold(tail, |tail, head| Syntax::Compound("cons".to_owned(), vec![head, tail])))
        } else if let Ok(integer) = token.parse() {
            Ok(Syntax::Integer(integer))
        } else if !token.starts_with(char::is_lowercase) {
            Ok(Syntax::Variable(token))
        } else if self.accept("(") {
            let arguments = self.terms()?;
            self.expect(")").map(|()| Syntax::Compound(token, arguments))
        } else {
            Ok(Syntax::Compound(token, Vec::new()))
        }
    }
}

/// Names, and the symbols and shapes that stand for them. A name's number is its symbol, and its shapes' tag.
#[derive(Default)]
struct Names {
    spellings: Vec<String>,
    shapes: HashMap<(u16, usize), Shape>,
}

impl Names {
    /// Never zero, which is `Symbol::UNSET`.
    fn number(&mut self, name: &str) -> Result<u16> {
        let place = self.spellings.iter().position(|known| known == name).unwrap_or_else(|| {
            self.spellings.push(name.to_owned());
            self.spellings.len() - 1
        });
        Ok(u16::try_from(place + 1)?)
    }

    fn shape(&mut self, heap: &Heap, name: &str, arity: usize) -> Result<Shape> {
        let number = self.number(name)?;
        Ok(*self.shapes.entry((number, arity)).or_insert_with(|| heap.boxed_shape(number.into(), arity)))
    }

    fn spelling(&self, number: u32) -> &str {
        &self.spellings[number as usize - 1]
    }
}

/// The resource outside the heap: numbers that only one claim at a time may hold.
#[derive(Default)]
struct Pool {
    held: BTreeSet<i32>,
    releases: usize,
}

/// Proof of a claim on the pool.
struct Ticket(i32);

/// A clause's variables so far.
type Scope<'a> = Vec<(&'a str, Value)>;

struct Engine {
    mutator: Mutator,
    names: Names,
    predicates: HashMap<Shape, Rc<Vec<Clause>>>,
    pool: Rc<RefCell<Pool>>,
    /// A goal, and the goals after it.
    goals: Shape,
}

impl Engine {
    fn new(heap: &Heap, program: &str) -> Result<Engine> {
        let (mut parser, mut names, mut clauses) =
            (Parser::new(program), Names::default(), HashMap::<_, Vec<_>>::new());
        while !parser.0.is_empty() {
            let clause = parser.clause()?;
            let Syntax::Compound(name, arguments) = &clause.head else { return Err("a head must have a name".into()) };
            clauses.entry(names.shape(heap, name, arguments.len())?).or_default().push(clause);
        }
        let predicates = clauses.into_iter().map(|(shape, clauses)| (shape, Rc::new(clauses))).collect();
        let goals = names.shape(heap, ",", 2)?;
        Ok(Engine { mutator: heap.enter(), names, predicates, pool: Rc::default(), goals })
    }

    /// Builds a term. Each part is anchored by its handle while the others are made, and freed if that fails.
    fn build<'a>(&mut self, syntax: &'a Syntax, scope: &mut Scope<'a>) -> Result<Value> {
        Ok(match syntax {
            Syntax::Integer(integer) => Value::int(*integer),
            Syntax::Variable(name) => match scope.iter().find(|(known, _)| known == name && name != "_") {
                Some((_, variable)) => variable.clone(),
                None => {
                    let variable = self.mutator.variable(Value::symbol(Symbol::UNSET));
                    scope.push((name, variable.clone()));
                    variable
                }
            },
            Syntax::Compound(name, arguments) if arguments.is_empty() => {
                Value::symbol(Symbol(self.names.number(name)?))
            }
            Syntax::Compound(name, arguments) => {
                let shape = self.names.shape(self.mutator.heap(), name, arguments.len())?;
                let mut fields = arguments.iter().map(|term| self.build(term, scope)).collect::<Result<Vec<_>>>()?;
                self.mutator.record(shape, &mut fields)?
            }
        })
    }

    fn prepend<'a>(&mut self, body: &'a [Syntax], rest: Value, scope: &mut Scope<'a>) -> Result<Value> {
        body.iter().try_rfold(rest, |rest, goal| {
            let goal = self.build(goal, scope)?;
            Ok(self.mutator.record(self.goals, &mut [goal, rest])?)
        })
    }

    /// Follows bindings, to an unbound variable or to something that is not a variable.
    fn resolve(&self, mut term: Value) -> Value {
        while let Some(bound) = self.mutator.load(&term).ok().filter(|held| held.as_symbol() != Some(Symbol::UNSET)) {
            term = bound;
        }
        term
    }

    fn arguments(&self, term: &Value) -> Result<Vec<Value>> {
        (0..self.mutator.len(term)?).map(|index| Ok(self.resolve(self.mutator.get(term, index)?))).collect()
    }

    fn unify(&self, a: Value, b: Value) -> Result<bool> {
        let mut pending = vec![(a, b)];
        while let Some((a, b)) = pending.pop() {
            let (a, b) = (self.resolve(a), self.resolve(b));
            match (a.kind(), b.kind()) {
                _ if a.is_identical(&b) => {}
                (Kind::Cell, _) => self.mutator.bind(&a, b)?,
                (_, Kind::Cell) => self.mutator.bind(&b, a)?,
                (Kind::Record(shape), Kind::Record(other)) if shape == other => {
                    pending.extend(self.arguments(&a)?.into_iter().zip(self.arguments(&b)?));
                }
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Takes a number from the pool. It goes back on backtracking, or as soon as nothing holds the ticket.
    fn claim(&self, number: i32) -> Result<Option<Value>> {
        if self.pool.borrow().held.contains(&number) {
            return Ok(None);
        }
        let (ticket, pool) = (self.mutator.foreign(Ticket(number)), self.pool.clone());
        self.mutator.on_undo(&ticket, move |ticket, _cause| {
            let (Ticket(number), mut pool) = (ticket.as_foreign().expect("the item is a ticket"), pool.borrow_mut());
            pool.held.remove(number);
            pool.releases += 1;
        })?;
        self.pool.borrow_mut().held.insert(number);
        Ok(Some(ticket))
    }

    fn built_in(&self, shape: Shape, goal: &Value) -> Result<bool> {
        let integer = |term: &Value| term.as_int().ok_or("expected an integer");
        match (self.functor(shape), &self.arguments(goal)?[..]) {
            ("add", [a, b, carry, digit, carry_out]) => {
                let sum = integer(a)? + integer(b)? + integer(carry)?;
                Ok(self.unify(digit.clone(), Value::int(sum % 10))?
                    && self.unify(carry_out.clone(), Value::int(sum / 10))?)
            }
            ("claim", [number, ticket]) => {
                self.claim(integer(number)?)?.map_or(Ok(false), |new| self.unify(ticket.clone(), new))
            }
            (name, arguments) => Err(format!("unknown predicate {name}/{}", arguments.len()).into()),
        }
    }

    /// Tries one clause on the first of `goals`, and gives the goals that remain if it applies.
    fn step(&mut self, goals: &Value, clause: usize) -> Result<Option<Value>> {
        let (goal, rest) = (self.resolve(self.mutator.get(goals, 0)?), self.mutator.get(goals, 1)?);
        let Kind::Record(shape) = goal.kind() else { return Err("a goal must have arguments".into()) };
        let Some(clauses) = self.predicates.get(&shape).cloned() else {
            return Ok(self.built_in(shape, &goal)?.then_some(rest));
        };
        if clause + 1 < clauses.len() {
            self.mutator.choicepoint([goals, &Value::int(clause as i32 + 1)])?;
        }
        // These variables are newer than that choicepoint, so binding them leaves nothing on the trail.
        let mut scope = Scope::new();
        let head = self.build(&clauses[clause].head, &mut scope)?;
        if self.unify(head, goal)? { self.prepend(&clauses[clause].body, rest, &mut scope).map(Some) } else { Ok(None) }
    }

    /// Every answer to a query. The trail is the only stack that the search has.
    fn solve(&mut self, query: &str) -> Result<Vec<String>> {
        let (query, mut scope, mut answers) = (Parser::new(query).terms()?, Scope::new(), Vec::new());
        // Failing to this one ends the search, and undoes all of it.
        self.mutator.choicepoint([])?;
        let (mut goals, mut clause) = (self.prepend(&query, Value::default(), &mut scope)?, 0);
        loop {
            if self.mutator.needs_attention() {
                self.mutator.synchronise()?;
            }
            if goals.as_symbol().is_some() {
                answers.push(self.answer(&scope)?);
            } else if let Some(rest) = self.step(&goals, clause)? {
                (goals, clause) = (rest, 0);
                continue;
            }
            let mut saved: [Value; 2] = Default::default();
            self.mutator.fail(|index, value| saved[index] = value)?;
            let Some(next) = saved[1].as_int() else { return Ok(answers) };
            (goals, clause) = (std::mem::take(&mut saved[0]), next as usize);
        }
    }

    fn answer(&self, scope: &Scope<'_>) -> Result<String> {
        let named = scope.iter().filter(|(name, _)| !name.starts_with('_'));
        let bindings = named.map(|(name, variable)| Ok(format!("{name} = {}", self.show(variable.clone())?)));
        Ok(bindings.collect::<Result<Vec<_>>>()?.join(", "))
    }

    fn functor(&self, shape: Shape) -> &str {
        self.names.spelling(self.mutator.heap().tag(shape).expect("the shape is this heap's"))
    }

    fn show(&self, term: Value) -> Result<String> {
        let term = self.resolve(term);
        Ok(match term.kind() {
            Kind::Number(number) => number.to_string(),
            Kind::Symbol(Symbol(number)) => self.names.spelling(number.into()).to_owned(),
            Kind::Record(shape) => {
                let shown =
                    self.arguments(&term)?.into_iter().map(|term| self.show(term)).collect::<Result<Vec<_>>>()?;
                match (self.functor(shape), &shown[..]) {
                    ("cons", [head, tail]) if tail == "nil" => format!("[{head}]"),
                    ("cons", [head, tail]) if tail.starts_with('[') => format!("[{head}, {}", &tail[1..]),
                    (name, _) => format!("{name}({})", shown.join(", ")),
                }
            }
            _ => "_".to_owned(),
        })
    }
}

fn main() -> Result<()> {
    let mut engine = Engine::new(&Heap::new(), PROGRAM)?;
    for query in ["zebra(DrinksWater, OwnsZebra)", "money(Send, More, Money, _Tickets)"] {
        println!("?- {query}.\n{}", engine.solve(query)?.join("\n"));
    }
    println!("{} claims were given back.", engine.pool.borrow().releases);
    Ok(())
}

#[cfg(all(test, not(heap_loom)))]
mod tests {
    use super::*;

    /// Solves a query, and checks that the pool and the heap end as they began.
    fn answers(query: &str, is_stressed: bool) -> Vec<String> {
        let heap = Heap::new();
        heap.set_stress(is_stressed);
        let mut engine = Engine::new(&heap, PROGRAM).unwrap();
        let answers = engine.solve(query).unwrap();
        assert!(engine.pool.borrow().held.is_empty());
        drop(engine);
        assert_eq!(heap.live_bytes(), 0);
        answers
    }

    #[test]
    fn the_zebra_has_one_owner() {
        assert_eq!(answers("zebra(Water, Zebra)", false), ["Water = norwegian, Zebra = japanese"]);
    }

    #[test]
    fn claims_keep_the_digits_distinct() {
        assert_eq!(answers("money(A, B, C, _)", false), ["A = [9, 5, 6, 7], B = [1, 0, 8, 5], C = [1, 0, 6, 5, 2]"]);
    }

    #[test]
    fn a_claim_ends_early_once_its_ticket_is_unreachable() {
        assert_eq!(answers("claim(1, _Kept), claim(1, _)", true).len(), 0);
        let heap = Heap::new();
        heap.set_stress(true);
        let mut engine = Engine::new(&heap, "briefly(N) :- claim(N, _).").unwrap();
        assert_eq!(engine.solve("briefly(1), briefly(1)").unwrap().len(), 1);
    }

    #[test]
    fn cyclic_terms_are_collected() {
        assert_eq!(answers("member(_X, [f(_X), g(_X)])", true).len(), 2);
    }
}
