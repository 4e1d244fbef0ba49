//! The types that generated programs are composed by. The grammar's files say what each name means.

/// A name and its arguments, as in `Rec(Int,Vec(T))`. A name of one letter is a variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Type {
    pub name: &'static str,
    pub arguments: Vec<Type>,
}

impl Type {
    pub fn parse(text: &'static str) -> Type {
        let Some((name, rest)) = text.split_once('(') else { return Type { name: text, arguments: Vec::new() } };
        let mut depth = 0;
        let is_separator = |c| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            c == ',' && depth == 0
        };
        let inside = rest.strip_suffix(')').unwrap_or_else(|| panic!("`{text}` is not a type"));
        Type { name, arguments: inside.split(is_separator).map(Type::parse).collect() }
    }

    pub fn is_variable(&self) -> bool {
        self.name.len() == 1
    }

    /// Whether one of `names` occurs in it.
    pub fn mentions(&self, names: &[&str]) -> bool {
        names.contains(&self.name) || self.arguments.iter().any(|argument| argument.mentions(names))
    }
}

/// What each type variable of a rule stands for.
#[derive(Clone, Default)]
pub struct Substitution(Vec<(&'static str, Type)>);

impl Substitution {
    fn get(&self, variable: &str) -> Option<&Type> {
        self.0.iter().find(|(name, _)| *name == variable).map(|(_, ty)| ty)
    }

    /// This and whatever more it takes to turn `pattern` into `ty`.
    pub fn matching(&self, pattern: &Type, ty: &Type) -> Option<Substitution> {
        if !pattern.is_variable() && pattern.name != ty.name {
            return None;
        }
        let mut extended = self.clone();
        extended.unify(pattern, ty).then_some(extended)
    }

    fn unify(&mut self, pattern: &Type, ty: &Type) -> bool {
        if !pattern.is_variable() {
            return pattern.name == ty.name
                && pattern.arguments.iter().zip(&ty.arguments).all(|(pattern, ty)| self.unify(pattern, ty));
        }
        self.get(pattern.name).map(|bound| bound == ty).unwrap_or_else(|| {
            self.0.push((pattern.name, ty.clone()));
            true
        })
    }

    /// `pattern` without its variables. Those that are still free are bound to what `choose` gives.
    pub fn apply(&mut self, pattern: &Type, choose: &mut dyn FnMut() -> Type) -> Type {
        if !pattern.is_variable() {
            let arguments = pattern.arguments.iter().map(|argument| self.apply(argument, choose)).collect();
            return Type { name: pattern.name, arguments };
        }
        self.get(pattern.name).cloned().unwrap_or_else(|| {
            let ty = choose();
            self.0.push((pattern.name, ty.clone()));
            ty
        })
    }
}
