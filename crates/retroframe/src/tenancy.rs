//! A machine's exclusive use of one of its program's heaps.
//!
//! A heap credits freed memory to the budget of whichever thread frees it, and its threads do one another's deferred
//! frees. So machines never share one: a program has as many *replicas*, each a heap with its layouts and generated
//! code, as it has had machines at once.
//!
//! Invariant: every object in a lent replica, but for its constants, is allocated and freed under one budget.

use crate::convert::Forms;
use crate::{Engine, Error, ErrorKind, Program, Resource, Result, Tier, lock};
use retroframe_heap::{Budget, Mutator, Shared};
use retroframe_jit::{Jit, Mode};
use retroframe_tables::Sites;
use retroframe_vm::Runtime;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A program keeps no more idle replicas than this.
const MAX_IDLE_REPLICAS: usize = 64;
/// Struct keys and layouts for the host's data stay in a replica for good. One that has gathered this much is not kept.
const MAX_GATHERED_BYTES: usize = 256 << 10;
/// A machine that keeps a state does not look for garbage cycles after each call if that means tracing more than this.
const MAX_TRACED_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub(crate) struct Replica {
    pub runtime: Arc<Runtime>,
    pub forms: Arc<Forms>,
    pub table_sites: Sites,
    pub constant_bytes: usize,
}

impl Replica {
    fn new(program: &Program) -> Result<Replica> {
        let runtime = Runtime::of(program.0.bytecode.clone(), jit_for(&program.0.engine));
        runtime.map(Replica::of).map_err(|error| Error::new(ErrorKind::Limit(Resource::Memory), error))
    }

    pub fn of(runtime: Runtime) -> Replica {
        Replica {
            constant_bytes: runtime.heap.live_bytes(),
            runtime: Arc::new(runtime),
            forms: Arc::default(),
            table_sites: Sites::default(),
        }
    }

    /// The bytes that it holds beside the program's constants.
    fn gathered_bytes(&self) -> usize {
        self.runtime.heap.live_bytes().saturating_sub(self.constant_bytes)
            + self.forms.bytes()
            + self.runtime.shapes.data_bytes()
            + self.table_sites.bytes()
    }
}

pub(crate) fn jit_for(engine: &Engine) -> Option<Box<dyn retroframe_vm::Tier>> {
    let mode = match engine.0.tier {
        _ if engine.0.strain.failing_guards => Mode::FailingGuards,
        Tier::Interpreter => return None,
        Tier::Auto if engine.0.strain.blocking || engine.0.strain.listing => Mode::Blocking,
        Tier::Auto => Mode::Auto,
        Tier::Eager => Mode::Eager,
    };
    Some(Box::new(if engine.0.strain.listing { Jit::new(mode).with_listing() } else { Jit::new(mode) }))
}

/// Lasts as long as the machine does, or any value that the host has kept from it.
pub(crate) struct Tenancy {
    pub replica: Replica,
    pub program: Program,
    pub budget: Budget,
    /// Set by a panic inside the VM, after which nothing is known about the replica.
    pub is_suspect: AtomicBool,
    /// Whether the machine's state is an object, whose release will collect what others have left.
    has_state: AtomicBool,
}

impl Tenancy {
    pub fn new(program: &Program, budget: Budget) -> Result<Arc<Tenancy>> {
        let idle = lock(&program.0.replicas).pop();
        Ok(Tenancy::of(idle.map_or_else(|| Replica::new(program), Ok)?, program, budget))
    }

    pub fn of(replica: Replica, program: &Program, budget: Budget) -> Arc<Tenancy> {
        Arc::new(Tenancy {
            replica,
            program: program.clone(),
            budget,
            is_suspect: false.into(),
            has_state: false.into(),
        })
    }

    /// Drops a value from any thread, so that the budget gets its bytes back.
    pub fn release(&self, value: Shared) {
        if retroframe_heap::raw::class(&value).is_some() {
            let mutator = self.replica.runtime.heap.enter_with(&self.budget);
            drop(value);
            self.before_leaving(&mutator);
        }
    }

    /// Notes the state that a session leaves behind.
    pub fn keep_state(&self, state: &Shared, leaving: &Mutator) {
        self.has_state.store(retroframe_heap::raw::class(state).is_some(), Relaxed);
        self.before_leaving(leaving);
    }

    pub fn release_state(&self, state: Shared) {
        if retroframe_heap::raw::class(&state).is_some() {
            self.has_state.store(false, Relaxed);
            self.release(state);
        }
    }

    fn before_leaving(&self, mutator: &Mutator) {
        if self.has_state.load(Relaxed) {
            mutator.bound_last_collection(MAX_TRACED_BYTES);
        }
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        if !self.is_suspect.load(Relaxed) && self.replica.gathered_bytes() <= MAX_GATHERED_BYTES {
            let mut idle = lock(&self.program.0.replicas);
            if idle.len() < MAX_IDLE_REPLICAS {
                idle.push(self.replica.clone());
            }
        }
    }
}
