//! Streams: collections whose elements a host supplies, an Array at a time.
//!
//! One pass over a stream is a chain of links. A link reads its batch when first asked and then remembers it, so a
//! copy of an iterator keeps its place. Nothing points back along the chain, so a batch is freed as soon as the last
//! iterator has left it.

use super::{Call, Outcome, Primitive, reads};
use crate::host::Machine;
use crate::runtime::{Fault, Report, Worker};
use crate::values::NONE;
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Shared, Value};
use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError};

pub const PRIMITIVES: &[Primitive] = &[
    reads("streamOpen", open).observable(),
    reads("streamHead", head).observable(),
    reads("streamBatch", |call, args| Ok(follow(call, &args[0])?.map_or(NONE, |(batch, _)| batch.into_value())))
        .observable(),
    reads("streamRest", |call, args| Ok(follow(call, &args[0])?.map_or(NONE, |(_, rest)| rest.into_value())))
        .observable(),
];

pub trait BatchSource: Send + Sync {
    /// Starts from the first element. Each loop over the stream calls this.
    fn open(&self, worker: &Worker) -> Result<Box<dyn Batches>, Fault>;

    /// The same, for a loop that will use no more than `count` elements.
    fn open_head(&self, worker: &Worker, _count: usize) -> Result<Box<dyn Batches>, Fault> {
        self.open(worker)
    }
}

/// A source of which only so many elements will be used.
struct Head(Arc<dyn BatchSource>, usize);

impl BatchSource for Head {
    fn open(&self, worker: &Worker) -> Result<Box<dyn Batches>, Fault> {
        self.0.open_head(worker, self.1)
    }
}

pub trait Batches: Send {
    /// An Array of the next elements, none of them Absent; `None` after the last. Whatever may take long must call
    /// [`Worker::check_limits`].
    fn next(&mut self, worker: &Worker) -> Result<Option<Value>, Fault>;
}

impl Machine {
    /// A Collection of a source's elements, with the keys `[1]`, `[2]` and so on.
    pub fn stream(&mut self, source: Arc<dyn BatchSource>) -> Result<Value, Arc<Report>> {
        let source = opaque(self.worker(), source);
        self.call_core("vmStream", vec![source])
    }
}

enum Link {
    Unread(Box<dyn Batches>),
    Read {
        batch: Shared,
        rest: Shared,
    },
    End,
    /// A program that catches the error and asks again must not see a stream that has merely ended.
    Failed(Box<str>),
}

fn opaque(worker: &Worker, content: impl Any + Send + Sync) -> Value {
    worker.mutator.foreign_of_class(ClassId::CELL.0 as u16, content)
}

fn source<'a>(call: &Call<'_>, value: &'a Value) -> Result<&'a Arc<dyn BatchSource>, Fault> {
    value.as_foreign().ok_or_else(|| call.expected("a stream", value))
}

fn open(call: &Call<'_>, args: &[Value]) -> Outcome {
    Ok(opaque(call.worker, Mutex::new(Link::Unread(source(call, &args[0])?.open(call.worker)?))))
}

fn head(call: &Call<'_>, args: &[Value]) -> Outcome {
    let count = args[1].as_number().map_or(usize::MAX, |count| count as usize);
    let head: Arc<dyn BatchSource> = Arc::new(Head(source(call, &args[0])?.clone(), count));
    Ok(opaque(call.worker, head))
}

/// A link's batch and the link after it, unless the stream has ended.
fn follow(call: &Call<'_>, link: &Value) -> Result<Option<(Shared, Shared)>, Fault> {
    let link = link.as_foreign::<Mutex<Link>>().ok_or_else(|| call.expected("a place in a stream", link))?;
    let mut link = link.lock().unwrap_or_else(PoisonError::into_inner);
    *link = match std::mem::replace(&mut *link, Link::Failed("reading the stream was interrupted".into())) {
        Link::Unread(mut batches) => match batches.next(call.worker) {
            Ok(Some(batch)) => {
                let rest = opaque(call.worker, Mutex::new(Link::Unread(batches)));
                Link::Read { batch: call.mutator().share(batch), rest: call.mutator().share(rest) }
            }
            Ok(None) => Link::End,
            Err(Fault::Error(message)) => Link::Failed(message),
            Err(limit) => return Err(limit),
        },
        settled => settled,
    };
    match &*link {
        Link::Read { batch, rest } => Ok(Some((batch.clone(), rest.clone()))),
        Link::Failed(message) => Err(Fault::Error(message.clone())),
        Link::Unread(_) | Link::End => Ok(None),
    }
}
