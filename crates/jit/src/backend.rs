//! Turning Cranelift's IR into code that can run. The code lives as long as the back end does.

use crate::edge::offset::RARE_CALL;
use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, MemFlagsData, Signature, UserFuncName};
use cranelift_codegen::isa::CallConv;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

pub struct Backend {
    /// `None` only while dropping.
    module: Option<JITModule>,
    context: Context,
    pub conventions: Conventions,
}

/// How generated code calls Rust.
#[derive(Clone, Copy)]
pub struct Conventions {
    pub native: CallConv,
    /// The address of a function that makes the call that a context describes, and changes no register.
    pub saving_thunk: usize,
}

pub fn saving_thunk_signature() -> Signature {
    Signature { params: vec![AbiParam::new(I64)], returns: Vec::new(), call_conv: CallConv::PreserveAll }
}

fn saving_thunk(native: CallConv) -> Function {
    let mut function = Function::with_name_signature(UserFuncName::default(), saving_thunk_signature());
    let helper = function.import_signature(Signature {
        params: vec![AbiParam::new(I64); 4],
        returns: vec![AbiParam::new(I64)],
        call_conv: native,
    });
    let block = function.dfg.make_block();
    let context = function.dfg.append_block_param(block, I64);
    let mut cursor = FuncCursor::new(&mut function);
    cursor.insert_block(block);
    let words =
        [0, 8, 16, 24, 32].map(|offset| cursor.ins().load(I64, MemFlagsData::trusted(), context, RARE_CALL + offset));
    let call = cursor.ins().call_indirect(helper, words[0], &words[1..]);
    let result = cursor.func.dfg.first_result(call);
    cursor.ins().store(MemFlagsData::trusted(), result, context, RARE_CALL);
    cursor.ins().return_(&[]);
    function
}

impl Backend {
    /// Fails on a machine that Cranelift does not support.
    pub fn new() -> Result<Backend, String> {
        let mut flags = settings::builder();
        let verifies = if cfg!(debug_assertions) { "true" } else { "false" };
        let settings = [
            ("opt_level", "speed"),
            ("enable_verifier", verifies),
            ("unwind_info", "false"),
            ("is_pic", "false"),
            ("use_colocated_libcalls", "false"),
            ("preserve_frame_pointers", "true"),
            ("enable_pinned_reg", "true"),
        ];
        settings.into_iter().try_for_each(|(name, value)| flags.set(name, value)).map_err(|error| error.to_string())?;
        let isa =
            cranelift_native::builder()?.finish(settings::Flags::new(flags)).map_err(|error| error.to_string())?;
        let native = isa.default_call_conv();
        let module = JITModule::new(JITBuilder::with_isa(isa, default_libcall_names()));
        let conventions = Conventions { native, saving_thunk: 0 };
        let mut backend = Backend { module: Some(module), context: Context::new(), conventions };
        backend.conventions.saving_thunk = backend.compile(saving_thunk(native))?;
        Ok(backend)
    }

    /// The address of the function's code. It calls everything through 64-bit addresses, so it may land anywhere.
    pub fn compile(&mut self, mut function: Function) -> Result<usize, String> {
        crate::selects::convert_branches(&mut function);
        let module = self.module.as_mut().expect("the back end is not being dropped");
        self.context.clear();
        self.context.func = function;
        let id = module.declare_anonymous_function(&self.context.func.signature).map_err(|error| error.to_string())?;
        if let Err(error) = module.define_function(id, &mut self.context) {
            debug_assert!(!format!("{error:?}").contains("Verifier"), "{error:?}\n{}", self.context.func);
            return Err(error.to_string());
        }
        module.finalize_definitions().map_err(|error| error.to_string())?;
        Ok(module.get_finalized_function(id) as usize)
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: code runs only inside `Jit::enter`, which borrows the JIT that owns this back end.
            unsafe { module.free_memory() }
        }
    }
}
