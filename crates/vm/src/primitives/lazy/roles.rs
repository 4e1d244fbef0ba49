//! What Core's lazy classes mean to the primitives that look inside them.

use super::super::Call;
use crate::values::class_of;
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_compiler::program::{Class, ClassKind, SourceId};
use retroframe_heap::Value;

/// Most are named after a class, whose declaration in Core gives its fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Combined,
    Derived,
    Computed,
    Strided,
    SubMatrix,
    Reshaped,
    ReshapedArray,
    ConcatVector,
    Rope,
    Joined,
    Range,
    Pile,
    Operator(BinaryOp),
    Closure,
    Other,
}

impl Role {
    pub fn of(call: &Call<'_>, value: &Value) -> Role {
        let runtime = call.runtime();
        let roles = runtime.laziness.roles.get_or_init(|| runtime.program.classes.iter().map(Role::of_class).collect());
        roles.get(class_of(value).index()).copied().unwrap_or(Role::Other)
    }

    fn of_class(class: &Class) -> Role {
        match &*class.name {
            _ if class.kind == ClassKind::Closure => Role::Closure,
            _ if class.source != SourceId::CORE => Role::Other,
            "Combined" => Role::Combined,
            "DerivedIndexedMatrix" | "DerivedIndexed" | "DerivedMatrix" | "DerivedCollection" => Role::Derived,
            "Computed" => Role::Computed,
            "Strided" => Role::Strided,
            "SubMatrix" => Role::SubMatrix,
            "Reshaped" => Role::Reshaped,
            "ReshapedArray" => Role::ReshapedArray,
            "ConcatVector" => Role::ConcatVector,
            "Rope" => Role::Rope,
            "JoinedMatrix" | "JoinedStruct" => Role::Joined,
            "Range" => Role::Range,
            "Pile" => Role::Pile,
            "Add" => Role::Operator(BinaryOp::Add),
            "Subtract" => Role::Operator(BinaryOp::Subtract),
            "Multiply" => Role::Operator(BinaryOp::Multiply),
            "Divide" => Role::Operator(BinaryOp::Divide),
            "Modulo" => Role::Operator(BinaryOp::Modulo),
            "Exponent" => Role::Operator(BinaryOp::Exponent),
            _ => Role::Other,
        }
    }

    /// Whether it is a collection that computes its elements.
    pub fn computes(self) -> bool {
        matches!(self, Role::Combined | Role::Derived)
    }

    /// Whether it is a collection that finds its elements in others.
    pub fn rearranges(self) -> bool {
        matches!(
            self,
            Role::Strided | Role::SubMatrix | Role::Reshaped | Role::ConcatVector | Role::Rope | Role::Joined
        )
    }
}
