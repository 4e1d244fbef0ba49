//! Layouts, and how they evolve and merge.
//!
//! Invariant: a layout never changes, except that it may once be given a successor, whose template holds all that
//! its own does. Frames with an older layout stay readable; [`replace`](crate::replace) brings them up to date.

mod coded;
mod melting;
mod node;
pub mod part;
mod place;
mod recent;
pub mod scalar;
mod selector;
mod shallow;
mod template;

pub use coded::Coded;
pub use node::{Node, Slot, plan_block};
pub use place::Place;
pub use recent::RecentLayouts;
pub use selector::Selector;
pub use template::{CHANNEL_SYMBOLS, IntRange, MAX_EXACT, Payload, Scalar, Storage, Template};
pub(crate) use template::{MAX_DEPTH, MAX_MELTED, MAX_NESTED_FIELDS};

use crate::Symbol;
use crate::allocator::Recycler;
use crate::cell::{self, Access, CellBody};
use crate::foreign::ForeignBody;
use crate::frame::ArrayBody;
use crate::heap::HeapCore;
use crate::object::HEADER_BYTES;
use rustc_hash::FxHashMap;
use shallow::ShallowField;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, Ordering::*};

/// A kind of record, from [`Heap::shape`](crate::Heap::shape). All of its allocation sites share one layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Shape(pub(crate) u32);

/// A place in a program that makes arrays, or one that makes cells. It remembers their layout, so later ones start
/// as wide as earlier ones became.
#[derive(Debug, Default)]
pub struct Site([AtomicU32; 3]);

impl Site {
    /// A site that has made nothing yet.
    pub const fn new() -> Site {
        Site([const { AtomicU32::new(0) }; 3])
    }

    /// The id of some layout of its arrays, its cells or its loose cells.
    #[inline]
    fn layout_id(&self, form: Form) -> &AtomicU32 {
        &self.0[if let Form::Contents { loose } = form { 1 + usize::from(loose) } else { 0 }]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Record(Shape),
    Array,
    Text,
    Bits64,
    Foreign,
    Cell,
    /// What a site's cells hold. No handle points to an object of this form.
    Contents {
        loose: bool,
    },
}

/// The part of a value that did not fit a layout.
#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    Number(f64),
    Symbol(Symbol),
    /// Shortened.
    Text(String),
    Record(Shape),
    Array,
    Other,
    Merge,
}

#[repr(C)]
pub struct Layout {
    /// What the runtime dispatches on.
    pub class: u16,
    pub form: Form,
    /// Never zero.
    pub id: u32,
    /// The size of an object's block. A text's content comes on top.
    pub block_bytes: u32,
    pub(crate) heap: *const HeapCore,
    pub(crate) successor: AtomicPtr<Layout>,
    /// A record's or a cell's whole content, or an array's element.
    pub root: Node,
    /// The slots that may hold a count. In a record they follow the header without a gap.
    pub words: Box<[Slot]>,
    /// An array's columns.
    pub columns: Box<[Storage]>,
    /// Those of them that are codes, in order.
    pub coded: Box<[Coded]>,
    /// Whether an array reaches its columns, and then their dictionaries, through a table of addresses.
    pub has_table: bool,
    /// Null unless it is coded.
    plain: AtomicPtr<Layout>,
    pub template: Template,
    pub cause: Option<Cause>,
    /// Whether a record's fields are exactly its words.
    pub(crate) is_boxed: bool,
    /// A record's fields, if each is one slot of a common kind.
    pub(crate) shallow_fields: Option<Box<[ShallowField]>>,
    /// How cells reach contents of this layout.
    pub(crate) access: Access,
    /// How many arrays have been made in it or its earlier forms, up to [`MANY_ARRAYS`].
    made: AtomicU8,
    /// Whether its later forms give whole numbers at least 32 bits.
    pub(crate) is_wide: AtomicBool,
}

/// Layouts last as long as their heap. Beyond this much, each is charged to the budget of the thread that makes it.
const UNCHARGED_BYTES: usize = 4 << 20;

/// A site that has made this many arrays is taken to make many.
const MANY_ARRAYS: u8 = 8;

// SAFETY: `heap` is only compared, or used to account for an object that keeps the heap alive.
unsafe impl Send for Layout {}
// SAFETY: as above; nothing else changes except through an atomic.
unsafe impl Sync for Layout {}

impl Layout {
    #[inline]
    fn successor(&self) -> Option<&Layout> {
        // SAFETY: a successor belongs to the same heap, and so lives as long as this layout.
        unsafe { self.successor.load(Acquire).as_ref() }
    }

    #[inline]
    pub(crate) fn note_array(&self) {
        if !self.has_many_arrays() {
            self.made.store(self.made.load(Relaxed) + 1, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn has_many_arrays(&self) -> bool {
        self.made.load(Relaxed) >= MANY_ARRAYS
    }

    #[inline]
    pub fn is_obsolete(&self) -> bool {
        self.successor().is_some()
    }

    #[inline]
    pub fn latest(&self) -> &Layout {
        let mut layout = self;
        while let Some(successor) = layout.successor() {
            layout = successor;
        }
        layout
    }

    /// A record's fields.
    #[inline]
    pub fn fields(&self) -> &[Node] {
        match &self.root {
            Node::Compound(_, fields) => fields,
            _ => &[],
        }
    }

    /// Whether an array's rows can be copied as bytes.
    #[inline]
    pub fn is_plain(&self) -> bool {
        !self.is_coded() && self.columns.iter().all(|column| !matches!(column, Storage::Word | Storage::Blocked))
    }

    /// What each of an array's elements takes, not counting objects that it points to.
    pub fn element_bytes(&self) -> usize {
        self.columns.iter().map(|column| column.bytes()).sum()
    }
}

impl PartialEq for Layout {
    fn eq(&self, other: &Layout) -> bool {
        std::ptr::eq(self, other)
    }
}

impl std::fmt::Debug for Layout {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "layout{}", self.id)
    }
}

pub struct ShapeInfo {
    pub tag: u32,
    pub field_count: usize,
    evolves: bool,
    /// Whether its records have been seen to point to other records, as those of a list or a tree do.
    is_linked: AtomicBool,
    /// Some layout of this shape; usually the latest.
    layout: AtomicPtr<Layout>,
}

impl ShapeInfo {
    #[inline]
    pub fn layout(&self) -> &Layout {
        // SAFETY: the layout lives in the same table as this entry.
        let known = unsafe { &*self.layout.load(Acquire) };
        if known.is_obsolete() { self.catch_up(known) } else { known }
    }

    #[cold]
    fn catch_up<'a>(&self, known: &'a Layout) -> &'a Layout {
        let latest = known.latest();
        self.layout.store(std::ptr::from_ref(latest).cast_mut(), Release);
        latest
    }
}

/// All of a heap's layouts. Their addresses are stable.
pub struct Layouts {
    heap: *const HeapCore,
    array_class: u16,
    all: boxcar::Vec<Layout>,
    shapes: boxcar::Vec<ShapeInfo>,
    /// The ids of the layouts of cells and foreign objects, one for each class.
    classes: boxcar::Vec<u32>,
    /// The ids of each plain layout's coded forms.
    coded: Mutex<FxHashMap<u32, Vec<u32>>>,
    /// Held to give a layout its successor, or a site its first layout.
    evolving: Mutex<()>,
    evolutions: AtomicU64,
    bytes: AtomicUsize,
    /// Whether small frames give their whole numbers 32 bits. They save little by less, and each step up the ladder
    /// outdates the code that was compiled for the last.
    pub(crate) widens_small_frames: AtomicBool,
}

impl Layouts {
    pub fn new(heap: *const HeapCore, array_class: u16, text_class: u16) -> Layouts {
        let (all, shapes, classes, coded, evolving, evolutions, bytes, widens_small_frames) = Default::default();
        let layouts = Layouts {
            heap,
            array_class,
            all,
            shapes,
            classes,
            coded,
            evolving,
            evolutions,
            bytes,
            widens_small_frames,
        };
        for (form, class) in [(Form::Text, text_class), (Form::Bits64, 0)] {
            layouts.add(form, class, Template::Empty, None);
        }
        layouts
    }

    #[inline]
    pub fn text(&self) -> &Layout {
        &self.all[0]
    }

    pub fn bits64(&self) -> &Layout {
        &self.all[1]
    }

    /// The layout of cells, or of foreign objects, of one class. Threads that race may each add one, which is harmless.
    pub fn of_class(&self, form: Form, class: u16) -> &Layout {
        self.of_class_holding(form, class, Template::Empty)
    }

    /// The same, for foreign objects that end with a word if the template is one.
    pub fn of_class_holding(&self, form: Form, class: u16, template: Template) -> &Layout {
        let mut known = self.classes.iter().filter_map(|(_, &id)| self.by_id(id));
        known.find(|layout| layout.form == form && layout.class == class && layout.template == template).unwrap_or_else(
            || {
                let layout = self.add(form, class, template, None);
                self.classes.push(layout.id);
                layout
            },
        )
    }

    #[inline]
    pub fn by_id(&self, id: u32) -> Option<&Layout> {
        self.all.get(id.checked_sub(1)? as usize)
    }

    #[inline]
    pub fn shape(&self, shape: Shape) -> Option<&ShapeInfo> {
        self.shapes.get(shape.0 as usize)
    }

    pub fn evolutions(&self) -> u64 {
        self.evolutions.load(Relaxed)
    }

    fn add(&self, form: Form, class: u16, template: Template, cause: Option<Cause>) -> &Layout {
        let body = |bytes: usize| (Node::Empty, Vec::new(), HEADER_BYTES + bytes);
        let mut access = Access::Buffered;
        let (root, columns, block_bytes) = match form {
            Form::Record(_) => {
                let (root, bytes) = node::plan_block(&template, HEADER_BYTES);
                (root, Vec::new(), bytes)
            }
            Form::Array => {
                let (root, columns) = node::plan_columns(&template);
                (root, columns, HEADER_BYTES + size_of::<ArrayBody>())
            }
            Form::Text => body(0),
            Form::Bits64 => body(size_of::<u64>()),
            Form::Foreign => {
                let (root, bytes) = node::plan_block(&template, HEADER_BYTES + size_of::<ForeignBody>());
                (root, Vec::new(), bytes)
            }
            Form::Cell => body(size_of::<CellBody>()),
            Form::Contents { loose } => {
                let (root, bytes) = node::plan_block(&template, 0);
                access = Access::choose(&template, bytes, loose);
                (root, Vec::new(), cell::flat_block_bytes(&template, access, bytes))
            }
        };
        let is_boxed =
            matches!(&template, Template::Compound(_, fields) if fields.iter().all(|f| *f == Template::Word));
        let block_bytes = u32::try_from(block_bytes).expect("a record is smaller than 4 GB");
        let bytes =
            size_of::<Layout>() + template.size() * (size_of::<Template>() + size_of::<Node>() + size_of::<Slot>());
        if self.bytes.fetch_add(bytes, Relaxed) + bytes > UNCHARGED_BYTES {
            Recycler::charge_for_layout(self.heap, bytes);
        }
        let coded = root.coded();
        let index = self.all.push_with(|index| Layout {
            class,
            form,
            id: index as u32 + 1,
            block_bytes,
            heap: self.heap,
            successor: AtomicPtr::default(),
            words: root.words().into(),
            shallow_fields: ShallowField::all_of(&root).filter(|_| matches!(form, Form::Record(_))),
            root,
            has_table: columns.len() + coded.len() > 1,
            columns: columns.into(),
            coded: coded.into(),
            plain: AtomicPtr::default(),
            template,
            cause,
            is_boxed,
            access,
            made: AtomicU8::new(0),
            is_wide: AtomicBool::new(false),
        });
        &self.all[index]
    }

    pub fn define_shape(&self, tag: u32, class: u16, field_count: usize, evolves: bool) -> Shape {
        let field = if evolves { Template::Empty } else { Template::Word };
        let index = self.shapes.push_with(|index| {
            let shape = Shape(index as u32);
            let template = Template::Compound(shape, vec![field; field_count].into());
            let layout = self.add(Form::Record(shape), class, template, None);
            let layout = AtomicPtr::new(std::ptr::from_ref(layout).cast_mut());
            ShapeInfo { tag, field_count, evolves, is_linked: AtomicBool::new(false), layout }
        });
        Shape(index as u32)
    }

    fn note_linked(&self, shapes: &[Shape]) {
        shapes.iter().filter_map(|&shape| self.shape(shape)).for_each(|info| info.is_linked.store(true, Relaxed));
    }

    /// The site's latest layout, if it has one of this form in this heap.
    #[inline]
    pub fn known_at(&self, site: &Site, form: Form) -> Option<&Layout> {
        let known = self.by_id(site.layout_id(form).load(Acquire)).filter(|layout| layout.form == form)?;
        if known.is_obsolete() {
            site.layout_id(form).store(known.latest().id, Release);
        }
        Some(known.latest())
    }

    #[inline]
    pub fn at_site(&self, site: &Site, form: Form) -> &Layout {
        self.known_at(site, form).unwrap_or_else(|| {
            let _evolving = self.evolving.lock();
            self.known_at(site, form).unwrap_or_else(|| {
                let layout = self.add(form, self.array_class, Template::Empty, None);
                site.layout_id(form).store(layout.id, Release);
                layout
            })
        })
    }

    /// The latest form of `layout`, widened if need be to hold `more`.
    pub fn evolve<'a>(&'a self, layout: &'a Layout, more: &Template, cause: Cause) -> &'a Layout {
        let _evolving = self.evolving.lock();
        let wider = self.widen(layout.plain().latest(), more, cause.clone());
        if let Form::Record(_) = wider.form {
            self.widen_nested(wider, &cause);
        }
        wider.latest()
    }

    /// Makes each record that is melted into this one at least as wide in its own layout. Giving it a block then never
    /// takes apart what it points to, which could go on for the whole length of a list.
    fn widen_nested(&self, record: &Layout, cause: &Cause) {
        let mut pending = vec![record];
        while let Some(outer) = pending.pop() {
            for (shape, template) in melting::nested_records(&outer.template) {
                let Some(own) = self.shape(shape).map(ShapeInfo::layout) else { continue };
                pending.extend(Some(self.widen(own, template, cause.clone())).filter(|&wider| wider != own));
            }
        }
    }

    /// Like `evolve`, for a small array. If a column of whole numbers has to widen, all of them go to 32 bits.
    pub fn evolve_small<'a>(&'a self, layout: &'a Layout, more: &Template, cause: Cause) -> &'a Layout {
        let known = &layout.latest().template;
        let joined = known.join(more).with_wide_ints();
        let is_outgrown = self.widens_small_frames.load(Relaxed) && joined == known.with_wide_ints();
        self.evolve(layout, if is_outgrown { &joined } else { more }, cause)
    }

    fn widen<'a>(&'a self, latest: &'a Layout, more: &Template, cause: Cause) -> &'a Layout {
        let joined = match (latest.form, latest.template.join(more).bounded()) {
            (Form::Record(shape), joined) => melting::record_template(shape, &joined, more, self),
            (Form::Array, joined) if latest.is_wide.load(Relaxed) => joined.with_wide_ints(),
            (Form::Contents { .. }, joined) if !cell::can_be_flat(&joined) => Template::Word,
            (_, joined) => joined,
        };
        if joined == latest.template {
            return latest;
        }
        let wider = self.add(latest.form, latest.class, joined, Some(cause));
        wider.made.store(latest.made.load(Relaxed), Relaxed);
        wider.is_wide.store(latest.is_wide.load(Relaxed), Relaxed);
        self.succeed(latest, wider);
        wider
    }

    fn succeed(&self, old: &Layout, new: &Layout) {
        old.successor.store(std::ptr::from_ref(new).cast_mut(), Release);
        // A first guess replaces nothing.
        self.evolutions.fetch_add(u64::from(old.cause.is_some()), Relaxed);
    }

    /// Makes two array layouts, and the sites behind them, one.
    pub fn merge<'a>(&'a self, a: &'a Layout, b: &'a Layout) -> &'a Layout {
        assert!(a.form == Form::Array && b.form == Form::Array && a.heap == self.heap && b.heap == self.heap);
        let _evolving = self.evolving.lock();
        let b = b.plain().latest();
        let merged = self.widen(a.plain().latest(), &b.template, Cause::Merge);
        if merged != b {
            self.succeed(b, merged);
        }
        merged
    }
}
