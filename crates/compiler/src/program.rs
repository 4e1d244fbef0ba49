//! A compiled program: plain, immutable tables that refer to each other by index.

use crate::SharedCode;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub u32);

        impl $name {
            #[inline]
            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

ids! {
    /// A leaf of the type hierarchy. Every value has exactly one class, and dispatch looks at nothing else.
    /// A program has fewer than 2^16 classes.
    ClassId,
    CodeId,
    ConstId,
    FunctionId,
    ShapeId,
    /// A source text, which is also a module. Core is always the first.
    SourceId,
    TypeId,
}

impl SourceId {
    pub const CORE: SourceId = SourceId(0);
}

/// The classes that the VM must know by number. Core declares each, by the name in [`ClassId::FIXED_NAMES`].
impl ClassId {
    /// What an empty register holds. No program can see it.
    pub const UNSET: ClassId = ClassId(0);
    pub const FALSE: ClassId = ClassId(1);
    pub const TRUE: ClassId = ClassId(2);
    pub const NONE: ClassId = ClassId(3);
    pub const ABSENT: ClassId = ClassId(4);
    pub const NUMBER: ClassId = ClassId(5);
    pub const STRING: ClassId = ClassId(6);
    pub const ARRAY: ClassId = ClassId(7);
    pub const STRUCT: ClassId = ClassId(8);
    pub const U32: ClassId = ClassId(9);
    pub const FUTURE: ClassId = ClassId(10);
    pub const CELL: ClassId = ClassId(11);

    pub const FIXED_NAMES: [&str; 12] =
        ["Unset", "False", "True", "None", "Absent", "Number", "String", "Array", "Struct", "U32", "Future", "Cell"];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClassKind {
    /// Made and read only by the VM's primitives: `NUMBER` to `CELL`.
    Builtin,
    Singleton,
    Compound,
    /// A lambda, the body of a parallel loop, or the locals that leave one by `break`.
    Closure,
}

#[derive(Clone, Debug)]
pub struct Class {
    pub name: Box<str>,
    pub kind: ClassKind,
    pub source: SourceId,
}

/// A set of classes, or `Integer`.
#[derive(Clone, Debug)]
pub struct Type {
    pub name: Box<str>,
    /// One bit for each class; may be shorter than the number of classes.
    pub members: Box<[u64]>,
}

impl TypeId {
    /// Its members are just `NUMBER`; type tests also look at the value.
    pub const INTEGER: TypeId = TypeId(0);
}

impl Type {
    #[inline]
    pub fn contains(&self, class: ClassId) -> bool {
        self.members.get(class.index() / 64).is_some_and(|word| word >> (class.0 % 64) & 1 == 1)
    }
}

/// What [`Make`](crate::bytecode::Op::Make) builds. Equal shapes have one id.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Array {
        length: u32,
    },
    /// Keys are sorted by UTF-16 code unit, and fields come in that order.
    Struct {
        keys: Box<[Box<str>]>,
    },
    /// Has one field.
    Compound {
        class: ClassId,
    },
    /// A closure with no captures is a [`Constant::Singleton`] instead.
    Closure {
        class: ClassId,
        captures: u32,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    Number(f64),
    String(Box<str>),
    Singleton(ClassId),
}

/// When a method applies.
#[derive(Clone, Debug, PartialEq)]
pub enum Predicate {
    /// Every part holds; with no parts, always.
    All(Box<[Predicate]>),
    Any(Box<[Predicate]>),
    Is {
        argument: u32,
        ty: TypeId,
        negated: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Method {
    pub predicate: Predicate,
    pub is_default: bool,
    pub code: CodeId,
}

/// A Core function with no methods is a primitive if the VM has one of that name.
#[derive(Clone, Debug)]
pub struct Function {
    pub name: Box<str>,
    pub source: SourceId,
    /// A `<<` parameter counts as two.
    pub arity: u32,
    pub result_count: u32,
    pub methods: Vec<Method>,
}

#[derive(Clone, Debug)]
pub struct Source {
    pub name: Box<str>,
    pub text: std::borrow::Cow<'static, str>,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub sources: Vec<Source>,
    pub classes: Vec<Class>,
    pub types: Vec<Type>,
    pub shapes: Vec<Shape>,
    pub constants: Vec<Constant>,
    pub functions: Vec<Function>,
    pub codes: Vec<SharedCode>,
    /// Takes the program's inputs as its parameters. `None` if the source only declares.
    pub main: Option<CodeId>,
    /// For the entry of a transcript: the functions and types that the next one can name.
    pub visible_names: Vec<Box<str>>,
}

impl Program {
    /// Finds private functions too.
    pub fn core_function(&self, name: &str, arity: u32) -> Option<FunctionId> {
        let mut core = self.functions.iter().take_while(|function| function.source == SourceId::CORE);
        core.position(|function| function.arity == arity && &*function.name == name).map(|at| FunctionId(at as u32))
    }

    /// Finds private classes too.
    pub fn core_class(&self, name: &str) -> Option<ClassId> {
        let is_wanted = |class: &Class| class.source == SourceId::CORE && &*class.name == name;
        self.classes.iter().position(is_wanted).map(|at| ClassId(at as u32))
    }
}
