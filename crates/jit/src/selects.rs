//! Replacing short branches by conditional moves, which Cranelift does not do itself.
//!
//! A `min`, or a `c ? 1 : 0`, usually depends on the data, so the processor often guesses its branch wrongly. Doing
//! both arms costs a cycle or two; a wrong guess costs twenty.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, BlockArg, BlockCall, Function, Inst, InstBuilder, InstructionData, Opcode, Value};
use smallvec::SmallVec;

/// The most instructions, constants apart, in both arms together.
const MAX_WORK: usize = 6;
const MAX_SELECTS: usize = 3;

type Arguments = SmallVec<[Value; 8]>;

/// A run of blocks that nothing else enters, and that only compute.
struct Arm {
    /// Each with what its parameters are given.
    blocks: SmallVec<[(Block, Arguments); 2]>,
    work: usize,
    end: Block,
    arguments: Arguments,
}

fn is_cheap_and_pure(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(opcode, Iconst | Iadd | Isub | Ineg | Imul | Icmp | Fcmp | Select | Smin | Smax)
        || matches!(opcode, Band | Bor | Bxor | Ishl | Ushr | Sshr | Uextend | Sextend | Ireduce)
}

impl Arm {
    fn follow(function: &Function, predecessors: &SecondaryMap<Block, u32>, call: BlockCall) -> Arm {
        let (dfg, layout) = (&function.dfg, &function.layout);
        let split = |call: BlockCall| {
            (call.block(&dfg.value_lists), call.args(&dfg.value_lists).filter_map(|arg| arg.as_value()).collect())
        };
        let (end, arguments) = split(call);
        let mut arm = Arm { blocks: SmallVec::new(), work: 0, end, arguments };
        while predecessors[arm.end] == 1
            && !layout.is_cold(arm.end)
            && let Some(last) = layout.last_inst(arm.end)
            && let InstructionData::Jump { destination, .. } = dfg.insts[last]
        {
            let opcodes = layout.block_insts(arm.end).filter(|&inst| inst != last).map(|inst| dfg.insts[inst].opcode());
            let work = opcodes.map(|opcode| is_cheap_and_pure(opcode).then_some(usize::from(opcode != Opcode::Iconst)));
            let Some(work) = work.sum::<Option<usize>>() else { break };
            let (end, arguments) = split(destination);
            arm.blocks.push((std::mem::replace(&mut arm.end, end), std::mem::replace(&mut arm.arguments, arguments)));
            arm.work += work;
        }
        arm
    }

    /// Moves the arm's work ahead of `branch`, and removes its blocks.
    fn hoist(&self, function: &mut Function, branch: Inst) {
        for (block, arguments) in &self.blocks {
            let parameters: Arguments = function.dfg.block_params(*block).into();
            function.dfg.detach_block_params(*block);
            parameters.iter().zip(arguments).for_each(|(&name, &value)| function.dfg.change_to_alias(name, value));
            while let Some(inst) = function.layout.first_inst(*block) {
                function.layout.remove_inst(inst);
                if function.dfg.insts[inst].opcode() != Opcode::Jump {
                    function.layout.insert_inst(inst, branch);
                }
            }
            function.layout.remove_block(*block);
        }
    }
}

/// Converts the branch that ends `block`, if its arms meet soon enough.
fn convert(function: &mut Function, predecessors: &mut SecondaryMap<Block, u32>, block: Block) {
    let Some(branch) = function.layout.last_inst(block) else { return };
    let InstructionData::Brif { arg: condition, blocks, .. } = function.dfg.insts[branch] else { return };
    let [taken, other] = blocks.map(|call| Arm::follow(function, predecessors, call));
    let pairs = || taken.arguments.iter().copied().zip(other.arguments.iter().copied());
    let differing = || pairs().filter(|(a, b)| a != b);
    // Cranelift selects between doubles by branching.
    if taken.end != other.end
        || taken.work + other.work > MAX_WORK
        || differing().count() > MAX_SELECTS
        || differing().any(|(a, _)| !function.dfg.value_type(a).is_int())
    {
        return;
    }
    [&taken, &other].into_iter().for_each(|arm| arm.hoist(function, branch));
    let mut cursor = FuncCursor::new(function).at_inst(branch);
    let pick = |(a, b)| if a == b { a } else { cursor.ins().select(condition, a, b) };
    let arguments: Vec<BlockArg> = pairs().map(pick).map(BlockArg::from).collect();
    function.replace(branch).jump(taken.end, &arguments);
    predecessors[taken.end] -= 1;
}

pub fn convert_branches(function: &mut Function) {
    let mut predecessors = SecondaryMap::<Block, u32>::new();
    let blocks: Vec<Block> = function.layout.blocks().collect();
    for &block in &blocks {
        function.block_successors(block).for_each(|successor| predecessors[successor] += 1);
    }
    // Inner branches mostly come later, and an outer one can go only after they have.
    for &block in blocks.iter().rev() {
        if function.layout.is_block_inserted(block) && !function.layout.is_cold(block) {
            convert(function, &mut predecessors, block);
        }
    }
}
