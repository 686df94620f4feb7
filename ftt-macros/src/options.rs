//! The `name = value` options that follow the operands.

use quote::ToTokens;
use syn::parse::ParseStream;
use syn::spanned::Spanned;
use syn::{Error, Expr, ExprArray, ExprLit, ExprTuple, Ident, Lit, Result, Token, token};

/// Where the result goes, if not into a new tensor of the default storage.
pub enum ResultOption {
    /// The name of the storage marker.
    Output(Ident),
    /// The name of the option, and the destination.
    Destination(Ident, Box<Expr>),
}

/// The value of `order =`.
pub enum Order {
    /// A variant of `ftt::Order`.
    Named(&'static str),
    Path(ExprArray, Vec<Vec<usize>>),
}

impl Order {
    pub fn parse(input: ParseStream<'_>, option: &Ident) -> Result<Self> {
        if !input.peek(token::Bracket) {
            let word = one_of(input, option, &["left_to_right", "thorough", "[(0, 1), ...]"])?;
            return Ok(Self::Named(if word == "thorough" { "Thorough" } else { "LeftToRight" }));
        }
        let malformed = |place: &Expr| {
            Error::new_spanned(
                place,
                "a step of a path is a tuple of whole numbers\nhelp: write, say, `order = [(1, 2), (0, 1)]`",
            )
        };
        let number = |place: &Expr| match place {
            Expr::Lit(ExprLit { lit: Lit::Int(number), .. }) => number.base10_parse(),
            other => Err(malformed(other)),
        };
        let places = |step: &Expr| match step {
            Expr::Tuple(ExprTuple { elems, .. }) => elems.iter().map(number).collect(),
            other => Err(malformed(other)),
        };
        let written: ExprArray = input.parse()?;
        let path = written.elems.iter().map(places).collect::<Result<_>>()?;
        Ok(Self::Path(written, path))
    }

    pub fn check(&self, operands: usize) -> Result<()> {
        let Self::Path(written, path) = self else { return Ok(()) };
        ftt_plan::path::to_numbers(path, operands).map(drop).map_err(|(step, problem)| {
            let help = "each step takes tensors out of the list, and puts their product at its end";
            Error::new(
                step.map_or(written.span(), |step| written.elems[step].span()),
                format!("{problem}\nhelp: {help}"),
            )
        })
    }
}

#[derive(Default)]
pub struct Options {
    /// The option that chose the result, and that result.
    pub result: Option<(Ident, ResultOption)>,
    pub order: Option<Order>,
    pub memory_limit: Option<Expr>,
    /// The option's name, the tensor, and whether the cells within it are wanted.
    pub mask: Option<(Ident, Expr, bool)>,
}

/// Whether an option, rather than an operand, comes next.
pub fn is_next(input: ParseStream<'_>) -> bool {
    input.peek(Ident) && input.peek2(Token![=]) && !input.peek2(Token![==])
}

impl Options {
    /// Refuses `output =` and `mask =` on a result with no labels.
    pub fn check_scalar(&self, is_scalar: bool) -> Result<()> {
        if let Some((name, ..)) = self.mask.as_ref().filter(|_| is_scalar) {
            let problem = "this result has no labels, so it has no cells to mask";
            return Err(Error::new(
                name.span(),
                format!("{problem}\nhelp: make the mask an operand"),
            ));
        }
        let Some((name, ResultOption::Output(_))) = self.result.as_ref().filter(|_| is_scalar)
        else {
            return Ok(());
        };
        let problem = "this result has no labels, so it is a scalar and has no storage to choose";
        Err(Error::new(name.span(), format!("{problem}\nhelp: remove `output`")))
    }

    fn has(&self, option: &str) -> bool {
        match option {
            "order" => self.order.is_some(),
            "memory_limit" => self.memory_limit.is_some(),
            "mask" => self.mask.is_some(),
            _ => false,
        }
    }

    /// Parses one of the options in `known`.
    pub fn parse_one(&mut self, input: ParseStream<'_>, known: &[&str]) -> Result<()> {
        let name: Ident = input.parse()?;
        if !known.iter().any(|known| name == known) {
            return Err(unknown("option", &name, known));
        }
        input.parse::<Token![=]>()?;
        let result = match name.to_string().as_str() {
            word if self.has(word) => {
                return Err(Error::new(
                    name.span(),
                    format!("`{word}` is given twice\nhelp: remove one"),
                ));
            }
            "memory_limit" => {
                self.memory_limit = Some(input.parse()?);
                return Ok(());
            }
            "mask" => {
                let inside = input.parse::<Option<Token![!]>>()?.is_none();
                self.mask = Some((name, input.parse()?, inside));
                return Ok(());
            }
            "order" => {
                self.order = Some(Order::parse(input, &name)?);
                return Ok(());
            }
            "output" => {
                let word = one_of(input, &name, &["dense", "sparse"])?;
                ResultOption::Output(Ident::new(
                    if word == "dense" { "Dense" } else { "Sparse" },
                    word.span(),
                ))
            }
            _ => ResultOption::Destination(name.clone(), input.parse()?),
        };
        if let Some((earlier, _)) = &self.result {
            let problem = if *earlier == name {
                format!("`{name}` is given twice")
            } else {
                format!("`{name}` cannot be combined with `{earlier}`")
            };
            return Err(Error::new(
                name.span(),
                format!("{problem}\nhelp: there is one result, so keep one of them"),
            ));
        }
        self.result = Some((name, result));
        Ok(())
    }
}

fn one_of(input: ParseStream<'_>, option: &Ident, words: &[&str]) -> Result<Ident> {
    let value: Expr = input.parse()?;
    let word: Option<Ident> = syn::parse2(value.to_token_stream()).ok();
    match word {
        Some(word) if words.iter().any(|known| word == known) => Ok(word),
        other => {
            let help = suggestion(
                &other.map(|word| word.to_string()).unwrap_or_default(),
                words,
                "write, without quotes,",
            );
            Err(Error::new_spanned(
                value,
                format!("this is not a value of `{option}`\nhelp: {help}"),
            ))
        }
    }
}

/// The error for a `name` that is not one of the `known` ones.
pub fn unknown(what: &str, name: &impl ToTokens, known: &[&str]) -> Error {
    let given = name.to_token_stream().to_string();
    Error::new_spanned(
        name,
        format!("unknown {what} `{given}`\nhelp: {}", suggestion(&given, known, "use")),
    )
}

/// Proposes the known word that `given` resembles, or else lists them all after `introduction`.
pub fn suggestion(given: &str, known: &[&str], introduction: &str) -> String {
    let resembles = |word: &&&str| distance(&given.to_lowercase(), word) <= (word.len() / 3).max(1);
    match known.iter().filter(resembles).min_by_key(|word| distance(given, word)) {
        Some(word) => format!("did you mean `{word}`?"),
        None => format!("{introduction} `{}`", known.join("` or `")),
    }
}

/// The fewest insertions, deletions and replacements that turn one word into the other.
fn distance(from: &str, to: &str) -> usize {
    let mut row: Vec<usize> = (0..=to.chars().count()).collect();
    for old in from.chars() {
        let mut diagonal = row[0];
        row[0] += 1;
        for (place, new) in to.chars().enumerate() {
            let replaced = diagonal + usize::from(old != new);
            diagonal = row[place + 1];
            row[place + 1] = replaced.min(diagonal + 1).min(row[place] + 1);
        }
    }
    row[row.len() - 1]
}
