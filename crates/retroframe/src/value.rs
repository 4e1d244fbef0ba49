//! The values that cross without conversion: a script's that the host keeps, and the host's that a script keeps.

use crate::convert::Bridge;
use crate::tenancy::Tenancy;
use crate::{Error, ErrorKind, FromScript, IntoScript, Result};
use retroframe_heap::{self as heap, Shared, UndoCause};
use std::any::{Any, type_name};
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, mem};

/// One of a script's values, as it was when the host got it, whatever the script does later.
///
/// It counts against its machine's memory limit until it is dropped, and no other machine accepts it. Passing it by
/// value, when there is no other copy, lets the script update it in place and free it early.
#[derive(Clone)]
pub struct Value {
    pub(crate) content: Shared,
    tenancy: Arc<Tenancy>,
}

impl Value {
    fn check_owner(&self, bridge: &Bridge<'_>) -> Result<()> {
        if Arc::ptr_eq(&self.tenancy, &bridge.hosting.tenancy) {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Usage, "the value belongs to another machine"))
        }
    }
}

impl FromScript for Value {
    fn from_script(value: heap::Value, bridge: &mut Bridge<'_>) -> Result<Value> {
        Ok(Value { content: bridge.mutator().share(value), tenancy: bridge.hosting.tenancy.clone() })
    }
}

impl IntoScript for Value {
    fn into_script(mut self, bridge: &mut Bridge<'_>, _: u64) -> Result<heap::Value> {
        self.check_owner(bridge)?;
        Ok(mem::take(&mut self.content).into_value())
    }
}

impl IntoScript for &Value {
    fn into_script(self, bridge: &mut Bridge<'_>, _: u64) -> Result<heap::Value> {
        self.check_owner(bridge)?;
        Ok(self.content.clone().into_value())
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        self.tenancy.release(mem::take(&mut self.content));
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Value").field(&*self.content).finish()
    }
}

/// A Rust value that a script can hold and pass back, but not look into.
///
/// It is dropped as soon as neither the script nor the host can reach it. What it owns is not counted against the
/// memory limit.
#[derive(Debug)]
pub struct Object<T>(Arc<T>);

impl<T: Any + Send + Sync> Object<T> {
    /// Wraps a value, to be an argument of a script or the result of a host function.
    pub fn new(content: T) -> Object<T> {
        Object(Arc::new(content))
    }
}

impl<T> Clone for Object<T> {
    fn clone(&self) -> Object<T> {
        Object(self.0.clone())
    }
}

impl<T> Deref for Object<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// The heap's hold on an object. A destructor that panics must not unwind through the freeing of other values.
struct Held<T>(Option<Object<T>>, Option<Tie<T>>);

impl<T> Drop for Held<T> {
    fn drop(&mut self) {
        self.untie(UndoCause::Collection);
        _ = catch_unwind(AssertUnwindSafe(|| self.0 = None));
    }
}

/// A callback that has yet to run.
type Tie<T> = Mutex<Option<Box<dyn FnOnce(&T, UndoCause) + Send>>>;

impl<T> Held<T> {
    fn untie(&self, cause: UndoCause) {
        let callback = self.1.as_ref().and_then(|tie| tie.lock().unwrap_or_else(PoisonError::into_inner).take());
        if let Some((callback, object)) = callback.zip(self.0.as_ref()) {
            _ = catch_unwind(AssertUnwindSafe(|| callback(object, cause)));
        }
    }
}

impl<T: Any + Send + Sync> Object<T> {
    /// A script's value that runs `undo` when it is freed, or when the attempts that are open now roll back.
    pub(crate) fn tied(
        self,
        bridge: &Bridge<'_>,
        undo: impl FnOnce(&T, UndoCause) + Send + 'static,
    ) -> std::result::Result<heap::Value, heap::Error> {
        let (mutator, class) = (bridge.mutator(), bridge.forms().object_class(bridge.worker().runtime()));
        let value = mutator.foreign_of_class(class, Held(Some(self), Some(Mutex::new(Some(Box::new(undo))))));
        if mutator.choicepoints() > 0 {
            // A trail also lets go when its task ends, and the value may outlive that. So only freeing is a collection.
            mutator.on_undo(&value, |value, cause| {
                if let Some(held) = value.as_foreign::<Held<T>>().filter(|_| cause == UndoCause::Failure) {
                    held.untie(cause);
                }
            })?;
        }
        Ok(value)
    }
}

impl<T: Any + Send + Sync> IntoScript for Object<T> {
    fn into_script(self, bridge: &mut Bridge<'_>, _: u64) -> Result<heap::Value> {
        let class = bridge.forms().object_class(bridge.worker().runtime());
        Ok(bridge.mutator().foreign_of_class(class, Held(Some(self), None)))
    }
}

impl<T: Any + Send + Sync> FromScript for Object<T> {
    fn from_script(value: heap::Value, bridge: &mut Bridge<'_>) -> Result<Object<T>> {
        value.as_foreign::<Held<T>>().and_then(|held| held.0.clone()).ok_or_else(|| {
            let (wanted, found) = (type_name::<T>().rsplit("::").next(), retroframe_vm::brief(bridge.worker(), &value));
            Error::new(
                ErrorKind::Conversion,
                format!("expected the host's {}, not {found}", wanted.unwrap_or_default()),
            )
        })
    }
}
