//! The pieces of an expansion: an expression as constants, and the views of its operands.

use ftt_plan::{Expression, Term};
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};

use crate::options::{Options, Order};

/// A name that the caller's code can neither see nor shadow, reported at `place`.
pub fn local(name: &str, number: usize, place: Span) -> Ident {
    format_ident!("__ftt_{name}_{number}", span = Span::mixed_site().located_at(place))
}

/// The name of ftt's hidden module, reported at `place`. With `$crate` in a call's path, an error
/// about that call would point at the whole macro.
pub fn private_at(place: Span) -> Ident {
    local("private", 0, place)
}

/// Brings [`private_at`] into scope.
pub fn import(private: &TokenStream) -> TokenStream {
    let name = private_at(Span::call_site());
    quote!(use #private as #name;)
}

/// A `&'static Expression`: the label-intersection, done at compile time.
fn expression(private: &TokenStream, expression: &Expression) -> TokenStream {
    let term = |term: &Term| {
        let labels = term.labels.iter();
        let ellipsis = match term.ellipsis {
            Some(place) => quote!(::core::option::Option::Some(#place)),
            None => quote!(::core::option::Option::None),
        };
        quote!(#private::Term { labels: #private::Cow::Borrowed(&[#(#labels),*]), ellipsis: #ellipsis })
    };
    let labels = expression.labels.iter().map(|label| {
        let (name, diagonal) = (&*label.name, label.diagonal);
        let class = Ident::new(&format!("{:?}", label.class), Span::call_site());
        quote!(#private::Label { name: #private::Cow::Borrowed(#name), class: #private::Class::#class, diagonal: #diagonal })
    });
    let (inputs, output) = (expression.inputs.iter().map(term), term(&expression.output));
    quote!({
        static EXPRESSION: #private::Expression = #private::Expression {
            labels: #private::Cow::Borrowed(&[#(#labels),*]),
            inputs: #private::Cow::Borrowed(&[#(#inputs),*]),
            output: #output,
        };
        &EXPRESSION
    })
}

/// Statements that turn borrowed operands into views of one scalar type.
pub struct Views {
    pub statements: TokenStream,
    pub views: Vec<Ident>,
    /// Variables with the marker of each one's storage.
    pub markers: Vec<Ident>,
}

/// `operands` are variables that hold references, each located at its operand.
pub fn views(private: &TokenStream, operands: &[Ident]) -> Views {
    let mut statements = import(private);
    statements
        .extend(quote!(use #private::probes::{Itself as _, Listed as _, Neither as _, Once as _, Twice as _, Wrapped as _};));
    let (mut views, mut storages): (Vec<Ident>, Vec<Ident>) = (Vec::new(), Vec::new());
    for (number, operand) in operands.iter().enumerate() {
        let (place, private) = (operand.span(), private_at(operand.span()));
        let (view, storage) = (local("view", number, place), local("storage", number, place));
        statements.extend(quote_spanned! {place=>
            let #operand = (&&&&#private::Probe(#operand)).find_tensor();
            let (#view, #storage) = #private::operand(#operand);
        });
        if let Some(first) = views.first() {
            statements.extend(
                quote_spanned!(place=> let #view = #private::Beside(&#first, #view).same_scalar();),
            );
        }
        views.push(view);
        storages.push(storage);
    }
    Views { statements, views, markers: storages }
}

/// An expression for the marker of the storage that some operands give a result.
pub fn joined(private: &TokenStream, markers: &[impl ToTokens]) -> TokenStream {
    match markers {
        [] => TokenStream::new(),
        [only] => quote!(#private::join(#only, #only)),
        [first, later @ ..] => later
            .iter()
            .fold(quote!(#first), |earlier, marker| quote!(#private::join(#earlier, #marker))),
    }
}

pub fn settings(library: &TokenTree, options: &Options) -> TokenStream {
    let private = quote!(#library::__private);
    let order = match &options.order {
        None => quote!(Automatic),
        Some(Order::Named(name)) => Ident::new(name, Span::call_site()).into_token_stream(),
        Some(Order::Path(_, path)) => {
            let steps = path.iter().map(|places| quote!(#private::vec![#(#places),*]));
            quote!(Path(#private::vec![#(#steps),*]))
        }
    };
    let limit = options.memory_limit.iter();
    quote!(#private::Settings::new(#library::Order::#order) #(.limited(#limit))*)
}

/// A `Call` of `expression` on `views`.
pub fn call(
    library: &TokenTree,
    expression: &Expression,
    views: &[impl ToTokens],
    options: &Options,
    structures: &TokenStream,
) -> TokenStream {
    let private = quote!(#library::__private);
    let settings = settings(library, options);
    let planner = if views.len() > 2 || options.memory_limit.is_some() {
        quote!(#private::planner())
    } else {
        quote!(::core::option::Option::None)
    };
    let expression = self::expression(&private, expression);
    quote!(#private::Call {
        expression: #expression,
        operands: &[#(#views),*],
        settings: &#settings,
        planner: #planner,
        structures: #structures,
    })
}
