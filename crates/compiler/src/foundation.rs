//! The part of a compilation that is the same for every program: Core's declarations, and the methods that the VM's own
//! entry points reach. A process that compiles more than once keeps it, and starts each program from a copy.

use crate::bytecode::Code;
use crate::diagnostic::Result;
use crate::driver::Compiler;
use crate::pools::Pools;
use crate::program::{Class, CodeId, Method, SourceId};
use crate::reach::{Extent, Reachable};
use crate::symbols::Symbols;
use crate::{Diagnostic, SharedCode};
use retroframe_syntax::{Arena, parse_outline};
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

#[derive(Default)]
pub(crate) struct Foundation<'a> {
    pub symbols: Symbols<'a>,
    pub pools: Pools<'a>,
    pub reachable: Reachable<'a>,
    pub codes: Vec<SharedCode>,
    pub methods: Vec<Vec<Method>>,
    pub drafts_with_attempts: Vec<(CodeId, Code)>,
}

/// A foundation that lasts as long as the process, and the text of its Core.
struct Kept {
    core: &'static str,
    foundation: Foundation<'static>,
    /// Shows a leak checker that the arena is kept on purpose.
    _arena: AtomicPtr<Arena>,
}

impl<'a> Foundation<'a> {
    /// Core's declarations alone. Those of `classes` keep their numbers.
    pub fn declared(arena: &'a Arena, core: &'a str, classes: &[Class]) -> Result<Foundation<'a>> {
        let unit = parse_outline(arena, core).map_err(|error| Diagnostic::syntax(SourceId::CORE, *error))?;
        let mut symbols = Symbols::default();
        symbols.inherit_classes(classes);
        let (functions, methods) =
            (arena.alloc_slice_fill_iter(unit.functions), arena.alloc_slice_fill_iter(unit.methods));
        symbols.declare_core(&unit.types, functions, methods)?;
        Ok(Foundation { symbols, pools: Pools::new(), ..Foundation::default() })
    }

    /// Those, and the methods that every program reaches.
    pub fn lowered(arena: &'a Arena, core: &'static str) -> Result<Foundation<'a>> {
        static HAS_COMPILED: AtomicBool = AtomicBool::new(false);
        static KEPT: Mutex<Vec<&'static Kept>> = Mutex::new(Vec::new());
        if !HAS_COMPILED.swap(true, Relaxed) {
            return Foundation::lower(arena, core);
        }
        let mut all = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all.iter().copied().find(|kept| std::ptr::eq(kept.core, core) || kept.core == core);
        let kept = match known {
            Some(kept) => kept,
            None => Kept::new(core).inspect(|&kept| all.push(kept))?,
        };
        drop(all);
        Ok(kept.copy())
    }

    fn lower(arena: &'a Arena, core: &'a str) -> Result<Foundation<'a>> {
        let mut compiler = Compiler::new(arena, Foundation::declared(arena, core, &[])?, &[core], Extent::Reachable);
        compiler.lower_functions()?;
        Ok(compiler.into_foundation())
    }
}

impl Kept {
    fn new(core: &'static str) -> Result<&'static Kept> {
        let arena: &'static Arena = Box::leak(Box::default());
        let _arena = AtomicPtr::new(std::ptr::from_ref(arena).cast_mut());
        Ok(Box::leak(Box::new(Kept { core, foundation: Foundation::lower(arena, core)?, _arena })))
    }

    fn copy<'a>(&self) -> Foundation<'a> {
        let Foundation { symbols, pools, reachable, codes, methods, drafts_with_attempts } = &self.foundation;
        Foundation {
            symbols: symbols.copy(),
            pools: pools.clone(),
            reachable: reachable.clone(),
            codes: codes.clone(),
            methods: methods.clone(),
            drafts_with_attempts: drafts_with_attempts.clone(),
        }
    }
}
