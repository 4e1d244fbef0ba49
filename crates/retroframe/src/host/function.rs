//! Closures as host functions.
//!
//! Each is declared to the compiler as a wrapper that passes its number and its arguments to one primitive. Both tiers
//! then call it as they would any other.

use super::Context;
use crate::convert::Bridge;
use crate::{FromScript, IntoScript, Result};
use retroframe_heap as heap;
use retroframe_vm::host::Completion;
use std::any::TypeId;
use std::future::poll_fn;
use std::mem::take;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

type Body = Box<dyn Fn(&Context<'_>, &mut [heap::Value]) -> Result<heap::Value> + Send + Sync>;

/// A host function with its types erased. No other crate can name it, which seals the two traits.
pub struct Registered {
    pub(crate) name: String,
    pub(crate) arity: usize,
    is_procedure: bool,
    is_async: bool,
    pub(super) body: Body,
}

impl Registered {
    fn new<R: 'static>(name: &str, parameters: &[&str], is_async: bool, body: Body) -> Registered {
        let is_procedure = TypeId::of::<R>() == TypeId::of::<()>();
        Registered { name: name.to_owned(), arity: parameters.len(), is_procedure, is_async, body }
    }

    pub(crate) fn declaration(&self, index: usize) -> String {
        let parameters = &["a", "b", "c", "d", "e", "f"][..self.arity];
        let mut call = format!("hostCall({})", [&[&*index.to_string()], parameters].concat().join(", "));
        if self.is_async {
            call = format!("hostAwait({call})");
        }
        let head = format!("{}({})", self.name, parameters.join(", "));
        if self.is_procedure {
            format!("procedure {head} {{ _ = {call} }}\n")
        } else {
            format!("function {head} = {call}\n")
        }
    }
}

/// A closure for [`EngineBuilder::function`](crate::EngineBuilder::function): `Fn(A, B, ..) -> Result<R>`, with or
/// without a [`&Context`](Context) first. `Signature` is inferred. Implemented only by this crate.
pub trait HostFunction<Signature>: Send + Sync + 'static {
    #[doc(hidden)]
    fn register(self, name: &str) -> Registered;
}

/// A closure for [`EngineBuilder::async_function`](crate::EngineBuilder::async_function): like a [`HostFunction`], but
/// it returns a future of its result. `Signature` is inferred. Implemented only by this crate.
pub trait AsyncHostFunction<Signature>: Send + Sync + 'static {
    #[doc(hidden)]
    fn register(self, name: &str) -> Registered;
}

/// Marks the signatures that start with a context.
pub struct WithContext;

/// Gives the arrays that each function returns layouts of their own.
fn result_path(index: usize) -> u64 {
    !(index as u64)
}

/// A value that stands for `future`, for Core to await.
fn pending<R: IntoScript + Send + 'static>(
    context: &Context<'_>,
    future: impl Future<Output = Result<R>> + Send + 'static,
) -> heap::Value {
    let (hosting, index) = (Arc::clone(context.hosting), context.index);
    context.worker.pending(Box::pin(async move {
        let mut future = pin!(future);
        let polled = poll_fn(|waker| match catch_unwind(AssertUnwindSafe(|| future.as_mut().poll(waker))) {
            Ok(poll) => poll.map(Ok),
            Err(panic) => Poll::Ready(Err(panic)),
        });
        let outcome = polled.await;
        let completion: Completion = Box::new(move |call| {
            hosting.guard(index, call.worker, || {
                let result = outcome.unwrap_or_else(|panic| resume_unwind(panic))?;
                result.into_script(&mut Bridge::for_call(call.worker, &hosting), result_path(index))
            })
        });
        completion
    }))
}

macro_rules! host_functions {
    ($($A:ident $position:tt)*) => {
        impl<F, R, $($A: FromScript),*> HostFunction<(WithContext, R, ($($A,)*))> for F
        where
            F: Fn(&Context<'_>, $($A),*) -> Result<R> + Send + Sync + 'static,
            R: IntoScript + 'static,
        {
            fn register(self, name: &str) -> Registered {
                Registered::new::<R>(name, &[$(stringify!($A)),*], false, Box::new(move |context, _args| {
                    let bridge = &mut context.bridge();
                    let result = self(context, $($A::from_script(take(&mut _args[$position]), bridge)?),*)?;
                    result.into_script(bridge, result_path(context.index))
                }))
            }
        }

        impl<F, R, $($A: FromScript),*> HostFunction<(R, ($($A,)*))> for F
        where
            F: Fn($($A),*) -> Result<R> + Send + Sync + 'static,
            R: IntoScript + 'static,
        {
            #[allow(non_snake_case, reason = "a type's name serves for its argument")]
            fn register(self, name: &str) -> Registered {
                HostFunction::<(WithContext, _, _)>::register(move |_: &Context<'_>, $($A: $A),*| self($($A),*), name)
            }
        }

        impl<F, Awaited, R, $($A: FromScript),*> AsyncHostFunction<(WithContext, R, ($($A,)*))> for F
        where
            F: Fn(&Context<'_>, $($A),*) -> Awaited + Send + Sync + 'static,
            Awaited: Future<Output = Result<R>> + Send + 'static,
            R: IntoScript + Send + 'static,
        {
            fn register(self, name: &str) -> Registered {
                Registered::new::<R>(name, &[$(stringify!($A)),*], true, Box::new(move |context, _args| {
                    let future = self(context, $($A::from_script(take(&mut _args[$position]), &mut context.bridge())?),*);
                    Ok(pending(context, future))
                }))
            }
        }

        impl<F, Awaited, R, $($A: FromScript),*> AsyncHostFunction<(R, ($($A,)*))> for F
        where
            F: Fn($($A),*) -> Awaited + Send + Sync + 'static,
            Awaited: Future<Output = Result<R>> + Send + 'static,
            R: IntoScript + Send + 'static,
        {
            #[allow(non_snake_case, reason = "a type's name serves for its argument")]
            fn register(self, name: &str) -> Registered {
                let ignoring_context = move |_: &Context<'_>, $($A: $A),*| self($($A),*);
                AsyncHostFunction::<(WithContext, _, _)>::register(ignoring_context, name)
            }
        }
    };
}

host_functions!();
host_functions!(A 0);
host_functions!(A 0 B 1);
host_functions!(A 0 B 1 C 2);
host_functions!(A 0 B 1 C 2 D 3);
host_functions!(A 0 B 1 C 2 D 3 E 4);
host_functions!(A 0 B 1 C 2 D 3 E 4 G 5);
