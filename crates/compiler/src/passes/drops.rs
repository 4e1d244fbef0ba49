//! Makes every dead register empty: marks last uses, discards unread results, and drops what dies on an edge.
//!
//! A drop on a jump's edge goes in a trampoline just before the target, so it runs on that edge alone and every jump
//! still goes forward.

use super::liveness::{Liveness, TooLarge};
use crate::bitset::BitSet;
use crate::bytecode::{Code, Op, Operand, Pc, Reg};
use retroframe_syntax::Span;
use std::collections::BTreeMap;

/// Keeps a huge generated function from exhausting memory.
const MAX_DROPPED_REGISTERS: usize = 1 << 26;

type Registers = Box<[Reg]>;

/// Where registers die other than by being read.
#[derive(Default)]
struct Deaths {
    on_entry: Registers,
    /// On the way from each pc to the next, latest pc first.
    after: Vec<(Pc, Registers)>,
    /// For each target and set of registers, the edges that drop them: a pc, and which of its targets.
    on_edges: BTreeMap<(Pc, Registers), Vec<(Pc, usize)>>,
    count: usize,
}

pub(crate) fn insert_drops(code: &mut Code) -> Result<(), TooLarge> {
    let liveness = Liveness::of(&code.ops, code.register_names.len())?;
    let mut deaths = Deaths::default();
    let mut live = BitSet::default();
    for (pc, op) in code.ops.iter_mut().enumerate().rev() {
        deaths.find_on_edges(pc as Pc, op, &liveness, &mut live);
        mark_last_uses(op, &mut live);
        if deaths.count > MAX_DROPPED_REGISTERS {
            return Err(TooLarge);
        }
    }
    let unused = (0..code.parameter_count).filter(|&parameter| !live.contains(parameter)).map(Reg).collect();
    // A closure's method starts by unpacking its captures, so the drop waits for that.
    match &code.ops[0] {
        Op::Unpack { fields, .. } if fields.iter().flatten().all(|field| field.0 >= code.parameter_count) => {
            deaths.after.push((0, unused));
        }
        _ => deaths.on_entry = unused,
    }
    rebuild(code, deaths, &liveness);
    Ok(())
}

impl Deaths {
    /// `live` comes in as what the next instruction needs, and leaves as what `op` must leave in the frame.
    fn find_on_edges(&mut self, pc: Pc, op: &mut Op, liveness: &Liveness, live: &mut BitSet) {
        let mut unneeded_next = Vec::new();
        let mut hold = |live: &mut BitSet, needed: &BitSet| {
            unneeded_next.extend(needed.without(live).map(Reg));
            live.insert_all(needed);
        };
        match op {
            Op::Jump { target } => return live.clone_from(liveness.at(*target)),
            Op::Return { .. } | Op::Raise { .. } => {
                live.clear();
                return op.inspected().for_each(|register| _ = live.insert(register.0));
            }
            Op::Attempt { saved, failed, caught } => {
                let kept = liveness.at_handlers(*failed, *caught);
                *saved = kept.iter().map(Reg).collect();
                hold(live, &kept);
                for (which, handler) in std::iter::once(failed).chain(caught).enumerate() {
                    let needed = liveness.at(handler.target);
                    handler.value = handler.value.filter(|value| needed.contains(value.0));
                    self.add_edge((pc, which), handler.target, kept.without(needed));
                }
            }
            _ => {
                let target = op.targets().next().copied();
                target.into_iter().for_each(|target| hold(live, liveness.at(target)));
                unneeded_next.extend(op.inspected().filter(|register| live.insert(register.0)));
                if let Some(target) = target {
                    self.add_edge((pc, 0), target, live.without(liveness.at(target)));
                }
            }
        }
        if !unneeded_next.is_empty() {
            self.count += unneeded_next.len();
            self.after.push((pc, unneeded_next.into()));
        }
    }

    fn add_edge(&mut self, edge: (Pc, usize), target: Pc, dying: impl Iterator<Item = u32>) {
        let dying: Registers = dying.map(Reg).collect();
        if !dying.is_empty() {
            self.count += dying.len();
            self.on_edges.entry((target, dying)).or_default().push(edge);
        }
    }
}

/// `live` comes in as what `op` must leave in the frame, and leaves as what is live before it.
fn mark_last_uses(op: &mut Op, live: &mut BitSet) {
    if let Op::Drop { registers } = op {
        // They are dead before this point, and so already empty.
        return std::mem::take(registers).iter().for_each(|register| _ = live.remove(register.0));
    }
    for dest in op.dests_mut() {
        *dest = dest.filter(|register| live.remove(register.0));
    }
    for operand in op.operands_mut().iter_mut().rev() {
        if let Some(register) = operand.register().filter(|register| live.insert(register.0)) {
            *operand = Operand::Last(register);
        }
    }
    match *op {
        Op::Copy { dest: None, source: Operand::Last(register) } => *op = Op::Drop { registers: [register].into() },
        Op::Copy { dest: None, .. } => *op = Op::nothing(),
        Op::Copy { dest: Some(dest), source: Operand::Last(source) } if dest == source => *op = Op::nothing(),
        _ => {}
    }
}

/// Instructions in their new order, whose targets are still old pcs.
struct Output {
    ops: Vec<Op>,
    spans: Vec<Span>,
}

impl Output {
    fn pc(&self) -> Pc {
        self.ops.len() as Pc
    }

    fn push(&mut self, op: Op, span: Span) {
        if !matches!(&op, Op::Drop { registers } if registers.is_empty()) {
            self.ops.push(op);
            self.spans.push(span);
        }
    }
}

/// The new positions of an old instruction.
#[derive(Clone, Copy)]
struct Moved {
    /// Where its trampolines start. They are outside a loop that ends at it.
    with_trampolines: Pc,
    itself: Pc,
}

fn rebuild(code: &mut Code, mut deaths: Deaths, liveness: &Liveness) {
    let capacity = code.ops.len() + deaths.after.len() + 2 * deaths.on_edges.len() + 1;
    let mut output = Output { ops: Vec::with_capacity(capacity), spans: Vec::with_capacity(capacity) };
    let mut moved = Vec::with_capacity(code.ops.len() + 1);
    let mut trampolines = deaths.on_edges.into_iter().peekable();
    let mut redirections = Vec::new();

    // Whether control can arrive at the end of the output.
    let mut is_open = true;
    output.push(Op::Drop { registers: deaths.on_entry }, code.spans[0]);
    for ((pc, op), &span) in (0..).zip(std::mem::take(&mut code.ops)).zip(&code.spans) {
        let with_trampolines = output.pc();
        while let Some(((_, registers), edges)) = trampolines.next_if(|&((target, _), _)| target == pc) {
            if is_open {
                output.push(Op::Jump { target: pc }, span);
            }
            redirections.push((edges, output.pc()));
            output.push(Op::Drop { registers }, span);
            is_open = true;
        }
        moved.push(Moved { with_trampolines, itself: output.pc() });
        is_open = match &op {
            Op::Drop { registers } if registers.is_empty() => is_open || liveness.is_target(pc),
            _ => op.falls_through(),
        };
        output.push(op, span);
        if let Some((_, registers)) = deaths.after.pop_if(|(at, _)| *at == pc) {
            output.push(Op::Drop { registers }, span);
        }
    }
    moved.push(Moved { with_trampolines: output.pc(), itself: output.pc() });

    for op in &mut output.ops {
        op.targets_mut().for_each(|target| *target = moved[*target as usize].itself);
        if let Op::LoopHead { end, .. } = op {
            *end = moved[*end as usize].with_trampolines;
        }
    }
    for (edges, trampoline) in redirections {
        for (pc, which) in edges {
            let op = &mut output.ops[moved[pc as usize].itself as usize];
            op.targets_mut().skip(which).take(1).for_each(|target| *target = trampoline);
        }
    }
    (code.ops, code.spans) = (output.ops.into(), output.spans.into());
}
