//! Cranelift, set up for this machine, and the few routines that all generated code shares.

use super::assembler::{Assembler, Thunks};
use crate::runtime::{
    CodeMemory, Executable, MAX_FRAME_BYTES, REGISTER_ARGS, REGISTER_RESULTS, Trampoline, helpers, offset,
};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Function, InstBuilder, Value};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use retroframe_heap::raw;
use std::sync::OnceLock;

pub struct Backend {
    isa: OwnedTargetIsa,
    thunks: Thunks,
    trampoline: Trampoline,
    routines: Vec<Executable>,
}

impl Backend {
    /// The process's one back end, or why it cannot have one.
    pub fn get() -> Result<&'static Backend, String> {
        static BACKEND: OnceLock<Result<Backend, String>> = OnceLock::new();
        BACKEND.get_or_init(Backend::new).as_ref().map_err(String::clone)
    }

    fn new() -> Result<Backend, String> {
        // Elsewhere, nobody has checked the pinned register, the thunks or the caches.
        if !cfg!(all(target_arch = "x86_64", unix)) {
            return Err("code is generated only for x86-64 on Unix".to_owned());
        }
        let mut flags = settings::builder();
        let settings = [
            // The passes have already done what Cranelift's optimiser would.
            ("opt_level", "none"),
            ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
            ("unwind_info", "false"),
            ("preserve_frame_pointers", "true"),
            ("enable_pinned_reg", "true"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ];
        settings.into_iter().try_for_each(|(name, value)| flags.set(name, value)).map_err(|error| error.to_string())?;
        let isa =
            cranelift_native::builder()?.finish(settings::Flags::new(flags)).map_err(|error| error.to_string())?;
        let mut backend = Backend { isa, thunks: Thunks::default(), trampoline: Trampoline(0), routines: Vec::new() };
        let memory = &mut CodeMemory::default();
        backend.thunks.saving = backend.add_routine(memory, (CallConv::PreserveAll, 0), saving_thunk)?;
        let saving = backend.thunks.saving;
        backend.thunks.retain =
            backend.add_routine(memory, (CallConv::PreserveAll, 0), |asm, _| count_thunk(asm, 1, saving))?;
        backend.thunks.release =
            backend.add_routine(memory, (CallConv::PreserveAll, 0), |asm, _| count_thunk(asm, -1, saving))?;
        backend.trampoline =
            Trampoline(backend.add_routine(memory, (backend.isa.default_call_conv(), 2), trampoline)?);
        Ok(backend)
    }

    fn add_routine(
        &mut self,
        memory: &mut CodeMemory,
        (convention, params): (CallConv, usize),
        write: impl FnOnce(&mut Assembler, &[Value]),
    ) -> Result<usize, String> {
        let (mut asm, params) = Assembler::new(self.isa.default_call_conv(), self.thunks, (convention, params, 0));
        write(&mut asm, &params);
        asm.ins().return_(&[]);
        let routine = memory.install(&self.compile(asm.finish().0)?).map_err(|error| error.to_string())?;
        let address = routine.address();
        self.routines.push(routine);
        Ok(address)
    }

    pub fn trampoline(&self) -> Trampoline {
        self.trampoline
    }

    /// For a unit with this many parameters in registers.
    pub(super) fn assembler(&self, params: usize) -> (Assembler, Vec<Value>) {
        let native = self.isa.default_call_conv();
        Assembler::new(native, self.thunks, (native, params, REGISTER_RESULTS))
    }

    /// A function's machine code. It calls everything through 64-bit addresses, so it may be put anywhere.
    pub(super) fn compile(&self, function: Function) -> Result<Vec<u8>, String> {
        let mut context = Context::for_function(function);
        let compiled = context.compile(&*self.isa, &mut ControlPlane::default()).map_err(|error| {
            debug_assert!(!format!("{:?}", error.inner).contains("Verifier"), "{:?}\n{}", error.inner, error.func);
            error.inner.to_string()
        })?;
        if !compiled.buffer.relocs().is_empty() {
            Err("this processor lacks an instruction that it needs".to_owned())
        } else if compiled.buffer.frame_layout().is_none_or(|frame| frame.frame_to_fp_offset as usize > MAX_FRAME_BYTES)
        {
            Err("its stack frame is too big".to_owned())
        } else {
            Ok(compiled.code_buffer().to_vec())
        }
    }
}

fn saving_thunk(asm: &mut Assembler, _: &[Value]) {
    let mut words = [0, 8, 16, 24, 32].map(|at| asm.context_field(I64, offset::RARE_CALL + at));
    let helper = std::mem::replace(&mut words[0], asm.context());
    let result = asm.call_natively(helper, &words, 1);
    asm.set_context_fields(offset::RARE_CALL, &result);
}

/// Tallies a permanent object, with few registers to save, and leaves anything else to a helper.
fn count_thunk(asm: &mut Assembler, change: i64, saving_thunk: usize) {
    let (header, general) = (asm.context_field(I64, offset::RARE_CALL + 8), asm.block());
    let count = asm.load(I32, header, raw::offset::COUNT);
    let is_counted = asm.compare(IntCC::NotEqual, count, raw::PERMANENT_COUNT.into());
    asm.branch_off(is_counted, general, &[]);
    let allocator = asm.context_field(I64, offset::ALLOCATOR);
    let tally = asm.load(I64, allocator, raw::offset::TALLY);
    let tally = asm.ins().iadd_imm_s(tally, change);
    asm.store(tally, allocator, raw::offset::TALLY);
    asm.ins().return_(&[]);
    asm.switch_to(general);
    let helper = asm.address(if change > 0 { helpers::retain as *const () } else { helpers::release as *const () });
    asm.set_context_fields(offset::RARE_CALL, &[helper]);
    let thunk = asm.int(saving_thunk as i64);
    asm.call(CallConv::PreserveAll, thunk, &[], 0);
}

/// `(context, unit)`. A unit ignores the argument registers that it has no use for.
fn trampoline(asm: &mut Assembler, params: &[Value]) {
    let callers = asm.context();
    asm.ins().set_pinned_reg(params[0]);
    let args: Vec<Value> = (0..REGISTER_ARGS).map(|index| asm.load(I64, params[0], offset::slot(index))).collect();
    let results = asm.call_natively(params[1], &args, REGISTER_RESULTS);
    asm.set_context_fields(offset::slot(0), &results);
    asm.ins().set_pinned_reg(callers);
}
