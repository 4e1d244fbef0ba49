//! Each rule has a unit that breaks it, beside the nearest that does not.

use super::{Violation, verify};
use crate::ir::{Block, Builder, ByAddress, End, Exit, ExitId, LayoutRef, Op, Previous, Reason, Type, Unit, Var};
use retroframe_heap::{Heap, Site, Value, raw};

struct Sketch<'r> {
    ir: Builder<'r>,
    layout: LayoutRef<'r>,
    /// The unit's parameter: an owned array of words.
    array: Var,
}

impl Sketch<'_> {
    fn exit(&mut self, held: &[Var]) -> Option<ExitId> {
        Some(self.ir.unit_mut().exits.push(Exit {
            reason: Reason::Guard,
            frames: Default::default(),
            held: held.into(),
        }))
    }

    fn claim(&mut self, array: Var) -> Var {
        let exit = self.exit(&[array]);
        self.ir.push(Op::Claim { may_move: true }, &[array], &[Type::UNIQUE], exit)[0]
    }

    fn column(&mut self, array: Var) -> Var {
        self.ir.value(Op::Column(self.layout, 0), &[array], Type::Address)
    }

    fn load(&mut self, ty: Type) -> Var {
        let args = [self.array, self.column(self.array), self.ir.int(1)];
        self.ir.value(Op::LoadRow(self.layout, self.layout.words[0]), &args, ty)
    }

    fn store(&mut self, array: Var, column: Var) -> Var {
        let args = [array, self.ir.int(1), column, self.ir.unit_mut().constant(Type::TRIVIAL, 0)];
        self.ir.value(Op::Store(self.layout, self.layout.words[..].into(), Previous::Full), &args, Type::OWNED)
    }

    fn retain(&mut self, word: Var) {
        self.ir.push(Op::Retain(None), &[word], &[], None);
    }

    fn release(&mut self, word: Var) {
        self.ir.push(Op::Release(None), &[word], &[], None);
    }

    fn give(&mut self, values: &[Var]) {
        self.ir.end(End::Return(values.into()));
    }

    /// Has each side of a branch do something, and goes on where they meet.
    fn diamond(&mut self, mut side: impl FnMut(&mut Self, bool)) -> Block {
        let ([yes, no, meeting], condition) = ([(); 3].map(|()| self.ir.unit_mut().new_block()), self.ir.bool(true));
        self.ir.end(End::Branch(condition, [yes, no]));
        for block in [yes, no] {
            self.ir.switch_to(block, Default::default());
            side(self, block == yes);
            self.ir.end(End::Jump(meeting, Vec::new()));
        }
        self.ir.switch_to(meeting, Default::default());
        meeting
    }
}

/// `write` is told whether to make the mistake, and gives the violation that this would be.
#[track_caller]
fn breaks(write: impl Fn(&mut Sketch<'_>, bool) -> Violation) {
    let (heap, site) = (Heap::new(), Site::new());
    let mutator = heap.enter();
    let _array: Value = mutator.filled(&site, 1, &mutator.text("a word").unwrap()).unwrap();
    for is_wrong in [false, true] {
        let (mut ir, layout) = (Builder::new(), ByAddress(raw::array_layout_at(&heap, &site)));
        let mut sketch = Sketch { array: ir.unit_mut().new_param(Unit::ENTRY, Type::OWNED), ir, layout };
        let violation = write(&mut sketch, is_wrong);
        assert_eq!(verify(&sketch.ir.finish()), if is_wrong { Err(violation) } else { Ok(()) });
    }
}

#[test]
fn a_block_must_end() {
    breaks(|it, is_wrong| {
        it.ir.end(if is_wrong { End::Open } else { End::Return(vec![it.array]) });
        Violation::Malformed
    });
}

#[test]
fn a_definition_must_dominate_its_uses() {
    breaks(|it, is_wrong| {
        let (early, mut late) = (it.ir.value(Op::Length(it.layout), &[it.array], Type::Int), it.array);
        it.diamond(|it, _| late = it.ir.value(Op::Length(it.layout), &[it.array], Type::Int));
        it.give(&[it.array, if is_wrong { late } else { early }]);
        Violation::Undefined(late)
    });
}

#[test]
fn a_reference_is_consumed_only_once() {
    breaks(|it, is_wrong| {
        if !is_wrong {
            it.retain(it.array);
        }
        it.give(&[it.array, it.array]);
        Violation::NotHeld(it.array)
    });
}

#[test]
fn a_return_leaves_nothing_held() {
    breaks(|it, is_wrong| {
        if !is_wrong {
            it.release(it.array);
        }
        it.give(&[]);
        Violation::Leaked(Unit::ENTRY)
    });
}

#[test]
fn an_exit_releases_what_is_held() {
    breaks(|it, is_wrong| {
        let exit = it.exit(&[it.array][usize::from(is_wrong)..]);
        it.ir.push(Op::Poll, &[], &[], exit);
        it.give(&[it.array]);
        Violation::Leaked(Unit::ENTRY)
    });
}

#[test]
fn paths_that_meet_hold_the_same() {
    breaks(|it, is_wrong| {
        let meeting = it.diamond(|it, is_first| {
            if is_first || !is_wrong {
                it.release(it.array);
            }
        });
        it.give(&[]);
        Violation::Unbalanced(meeting)
    });
}

#[test]
fn a_borrow_does_not_outlive_its_owner() {
    breaks(|it, is_wrong| {
        let element = it.load(Type::borrowed(it.array));
        if !is_wrong {
            it.retain(element);
        }
        it.release(it.array);
        it.give(&[element]);
        Violation::Dangling(element)
    });
}

#[test]
fn a_borrow_does_not_outlive_a_write_to_its_owner() {
    breaks(|it, is_wrong| {
        let element = it.load(Type::borrowed(it.array));
        let claimed = if is_wrong { it.claim(it.array) } else { it.array };
        it.retain(element);
        it.give(&[claimed, element]);
        Violation::Dangling(element)
    });
}

#[test]
fn a_load_is_borrowed_from_its_frame() {
    breaks(|it, is_wrong| {
        let element = it.load(if is_wrong { Type::LENT } else { Type::borrowed(it.array) });
        it.give(&[it.array]);
        Violation::WrongOwnership(element)
    });
}

#[test]
fn a_write_needs_a_uniqueness_test() {
    breaks(|it, is_wrong| {
        let array = if is_wrong { it.array } else { it.claim(it.array) };
        let column = it.column(array);
        let written = it.store(array, column);
        it.give(&[written]);
        Violation::NotWritable(array)
    });
}

#[test]
fn a_uniqueness_test_must_still_hold() {
    breaks(|it, is_wrong| {
        let claimed = it.claim(it.array);
        if is_wrong {
            it.retain(claimed);
        }
        let column = it.column(claimed);
        let written = it.store(claimed, column);
        it.give(&[written, claimed][..1 + usize::from(is_wrong)]);
        Violation::UniqueShared(claimed)
    });
}

#[test]
fn a_column_is_found_again_after_its_array_grows() {
    breaks(|it, is_wrong| {
        let claimed = it.claim(it.array);
        let (before, length, exit) = (it.column(claimed), it.ir.int(1), it.exit(&[claimed]));
        let roomy = it.ir.push(Op::Reserve(it.layout), &[claimed, length], &[Type::WRITABLE], exit)[0];
        let column = if is_wrong { before } else { it.column(roomy) };
        let written = it.store(roomy, column);
        it.give(&[written]);
        Violation::StaleColumn(before)
    });
}
