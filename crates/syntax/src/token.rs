//! The tokens of the language, and how each is spelled.

use crate::Span;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token {
    pub kind: Kind,
    /// A line break inside a block comment does not count.
    pub starts_line: bool,
    pub span: Span,
    /// For an opening bracket, the index of its closer; otherwise, or if it has none, this token's own index.
    pub last_of_group: u32,
}

macro_rules! kinds {
    (keywords { $($keyword:ident $word:literal)* } symbols { $($symbol:ident $spelling:literal)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Kind {
            LowerName,
            UpperName,
            Number,
            String,
            SkippedBody,
            End,
            $($keyword,)*
            $($symbol,)*
        }

        impl Kind {
            pub fn of_lower_word(word: &str) -> Kind {
                match word {
                    $($word => Kind::$keyword,)*
                    _ => Kind::LowerName,
                }
            }

            pub fn is_keyword(self) -> bool {
                matches!(self, $(Kind::$keyword)|*)
            }

            /// What an error message calls it.
            pub fn description(self) -> &'static str {
                match self {
                    Kind::LowerName => "a name",
                    Kind::UpperName => "a type name",
                    Kind::Number => "a number",
                    Kind::String => "a string",
                    Kind::SkippedBody => "a body",
                    Kind::End => "the end of the text",
                    $(Kind::$keyword => concat!("'", $word, "'"),)*
                    $(Kind::$symbol => concat!("'", $spelling, "'"),)*
                }
            }
        }
    };
}

kinds! {
    keywords {
        And "and" Assert "assert" Break "break" Collect "collect" Compound "compound" Contains "contains"
        Continue "continue" Default "default" Else "else" For "for" Function "function" If "if" In "in" Is "is"
        Method "method" Not "not" Open "open" Or "or" Private "private" Procedure "procedure" Return "return"
        Sequential "sequential" Singleton "singleton" Trace "trace" Type "type"
    }
    symbols {
        LeftParen "(" RightParen ")" LeftBracket "[" RightBracket "]" LeftBrace "{" RightBrace "}"
        Comma "," Semicolon ";" Colon ":" Question "?" Dot "." At "@" Underscore "_" Hash "#" Caret "^" Arrow "->"
        Plus "+" Minus "-" Star "*" Slash "/" Percent "%" StarStar "**" DotDot ".." PlusPlus "++"
        Ampersand "&" Bar "|" Less "<" LessEqual "<=" Greater ">" GreaterEqual ">=" EqualEqual "==" NotEqual "!="
        Assign "=" PlusAssign "+=" MinusAssign "-=" StarAssign "*=" SlashAssign "/=" PercentAssign "%="
        AmpersandAssign "&=" BarAssign "|=" Emit "<<" CollectInto "=|"
    }
}

impl Kind {
    pub fn starts_declaration(self) -> bool {
        use Kind::*;
        matches!(self, Open | Private | Function | Procedure | Method | Singleton | Compound | Type)
    }
}
