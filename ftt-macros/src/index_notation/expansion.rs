//! The views of a statement's tensors, and the expressions for its factors.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprBlock, Stmt};

use super::parse::Statement;
use super::tree::{Atom, Brackets, Factor, Label};
use crate::emit::{self, Views, local, private_at};

pub struct Expansion<'a> {
    pub statement: &'a Statement,
    pub library: &'a TokenTree,
    pub private: TokenStream,
    /// The atoms that have a view.
    pub viewed: Vec<usize>,
    pub views: Views,
    pub settings: TokenStream,
    /// What the statement may spend, from the copies of its operands on.
    pub budget: TokenStream,
}

impl Statement {
    pub fn variable(&self, atom: usize) -> Ident {
        local("atom", atom, self.atoms[atom].expression().span())
    }
}

impl<'a> Expansion<'a> {
    pub fn new(statement: &'a Statement, library: &'a TokenTree) -> Self {
        let (private, atoms) = (quote!(#library::__private), &statement.atoms);
        let viewed: Vec<_> =
            (0..atoms.len()).filter(|&atom| atoms[atom].indexed().is_some()).collect();
        let mut views = emit::views(
            &private,
            &viewed.iter().map(|&atom| statement.variable(atom)).collect::<Vec<_>>(),
        );
        let (mut settings, mut budget) = (
            emit::settings(library, &statement.options),
            quote!(<#private::Budget as ::core::default::Default>::default()),
        );
        if statement.options.memory_limit.is_some() {
            let [held, shared] =
                ["settings", "budget"].map(|name| local(name, 0, Span::call_site()));
            views.statements.extend(quote!(let #held = #settings; let #shared = #held.budget();));
            (settings, budget) = (quote!(#held), quote!(#shared));
        }
        for (indexed, view) in atoms.iter().filter_map(Atom::indexed).zip(&views.views) {
            if indexed.brackets.has_fixed() {
                let coords = coords(&indexed.brackets);
                views
                    .statements
                    .extend(quote!(let #view = #private::fixed(&#view, &#coords, &#budget);));
            }
        }
        if viewed.is_empty() {
            let view = local("view", 0, Span::call_site());
            views.statements.extend(quote!(let #view = #private::no_view();));
            views.views.push(view);
        }
        Self { statement, library, private, viewed, views, settings, budget }
    }

    pub fn free_labels(&self) -> &'a [Label] {
        &self.statement.brackets.labels
    }

    pub fn first_view(&self) -> &Ident {
        &self.views.views[0]
    }

    pub fn view_number(&self, atom: usize) -> usize {
        self.viewed.partition_point(|&other| other < atom)
    }

    pub fn number(&self, factor: &Factor) -> TokenStream {
        let (variable, first_view) = (self.statement.variable(factor.atom), self.first_view());
        let (place, private) = at(variable.span());
        let value = match self.statement.atoms[factor.atom] {
            Atom::One(place) => self.of_scalar_type(place, quote!(one)),
            Atom::Cell(_) => {
                let view = &self.views.views[self.view_number(factor.atom)];
                quote_spanned!(place=> #private::only_value(&#view))
            }
            _ => quote_spanned!(place=> #private::factor(&#first_view, #variable)),
        };
        factor.conjugated.map_or(value.clone(), |place| {
            let (place, private) = at(place);
            quote_spanned!(place=> #private::Conjugate::conjugate(#value))
        })
    }

    pub fn operand(&self, factor: &Factor) -> TokenStream {
        let (view, budget) = (&self.views.views[self.view_number(factor.atom)], &self.budget);
        factor.conjugated.map_or(quote!(::core::clone::Clone::clone(&#view)), |place| {
            let (place, private) = at(place);
            quote_spanned!(place=> #private::conjugated(&#view, &#budget))
        })
    }

    /// What `function` gives for the operands' scalar type. If it lacks a trait, that is reported at `place`.
    pub fn of_scalar_type(&self, place: Span, function: TokenStream) -> TokenStream {
        let ((place, private), first) = (at(place), self.first_view());
        let view = Ident::new(&first.to_string(), first.span().located_at(place));
        let function = Ident::new(&function.to_string(), place);
        quote_spanned!(place=> #private::#function(&#view))
    }
}

/// An array with each axis's coordinate, if that is fixed.
pub fn coords(brackets: &Brackets) -> TokenStream {
    let coords = brackets.coords.iter().map(|coord| match coord {
        // Braces around a single word would draw a warning.
        Some(Expr::Block(ExprBlock { block, .. }))
            if let [Stmt::Expr(inner, None)] = &block.stmts[..] =>
        {
            quote!(::core::option::Option::<::core::primitive::usize>::Some(#inner))
        }
        Some(coord) => quote!(::core::option::Option::<::core::primitive::usize>::Some(#coord)),
        None => quote!(::core::option::Option::None),
    });
    quote!([#(#coords),*])
}

/// A span that reports at `place`, and the hidden module's name there.
pub fn at(place: Span) -> (Span, Ident) {
    (Span::mixed_site().located_at(place), private_at(place))
}
