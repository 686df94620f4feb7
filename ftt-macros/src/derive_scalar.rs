//! `#[derive(Scalar)]`.

use std::collections::HashMap;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{DeriveInput, Error, Expr, Result};

use crate::derive_tensor::{fields_of, header};
use crate::options::unknown;

const KEYS: [&str; 6] = ["zero", "add", "mul", "is_zero", "one", "crate"];

fn parse_attributes(input: &DeriveInput) -> Result<HashMap<&'static str, Expr>> {
    let mut given = HashMap::new();
    for attribute in input.attrs.iter().filter(|attribute| attribute.path().is_ident("scalar")) {
        attribute.parse_nested_meta(|meta| {
            let key = KEYS.into_iter().find(|key| meta.path.is_ident(key));
            let key = key.ok_or_else(|| unknown("attribute", &meta.path, &KEYS))?;
            match given.insert(key, meta.value()?.parse()?) {
                Some(_) => Err(Error::new_spanned(
                    &meta.path,
                    format!("`{key}` is given twice\nhelp: remove one"),
                )),
                None => Ok(()),
            }
        })?;
    }
    Ok(given)
}

pub fn expand(input: DeriveInput) -> Result<TokenStream> {
    let (given, fields) = (parse_attributes(&input)?, fields_of(&input, "Scalar")?);
    let [(member, field)] = &fields[..] else {
        let help = "wrap one value; for more, implement `Zero`, `Add` and `Mul` yourself";
        return Err(Error::new_spanned(
            &input.ident,
            format!("`Scalar` can be derived only for a struct with one field\nhelp: {help}"),
        ));
    };
    if let Some(add) = given.get("add").filter(|_| !given.contains_key("zero")) {
        let help = "add `zero = ...`, the value that changes no such sum";
        return Err(Error::new_spanned(add, format!("`add` needs `zero`\nhelp: {help}")));
    }
    let library = given.get("crate").map_or(quote!(::ftt), ToTokens::to_token_stream);
    let (private, ty) = (quote!(#library::__private), &field.ty);

    // One set of bounds for all three, since `Zero` needs `Add` and `One` needs `Mul`.
    let needs = [
        ("add", quote!(::core::ops::Add<Output = #ty>)),
        ("mul", quote!(::core::ops::Mul<Output = #ty>)),
        ("zero", quote!(#private::Zero)),
    ];
    let mut bounds: Vec<_> = needs
        .into_iter()
        .filter(|(key, _)| !given.contains_key(key))
        .map(|(_, bound)| bound)
        .collect();
    let is_zero = match (given.get("is_zero"), given.get("zero")) {
        (Some(test), _) => quote!(#private::test::<#ty>(#test, &self.#member)),
        (None, Some(_)) => {
            bounds.push(quote!(::core::cmp::PartialEq));
            quote!(::core::cmp::PartialEq::eq(&self.#member, &<Self as #private::Zero>::zero().#member))
        }
        (None, None) => quote!(#private::Zero::is_zero(&self.#member)),
    };
    let implement = |name: TokenStream| header(&input, None, name, quote!(#ty: #(#bounds)+*));

    let operators = [(quote!(Add), quote!(add)), (quote!(Mul), quote!(mul))].map(|(name, method)| {
        let header = implement(quote!(::core::ops::#name));
        let operation = given.get(&*method.to_string()).map_or(quote!(::core::ops::#name::#method), ToTokens::to_token_stream);
        quote! {
            #header {
                type Output = Self;

                #[inline]
                fn #method(self, other: Self) -> Self {
                    Self { #member: #private::apply::<#ty>(#operation, self.#member, other.#member) }
                }
            }
        }
    });
    let (as_zero, as_one) = (implement(quote!(#private::Zero)), implement(quote!(#private::One)));
    let zero = given.get("zero").map_or(quote!(#private::Zero::zero()), ToTokens::to_token_stream);
    let one = given.get("one").into_iter();
    Ok(quote! {
        #(#operators)*

        #as_zero {
            #[inline]
            fn zero() -> Self {
                Self { #member: #zero }
            }

            #[inline]
            fn is_zero(&self) -> ::core::primitive::bool {
                #is_zero
            }
        }

        #(#as_one {
            #[inline]
            fn one() -> Self {
                Self { #member: #one }
            }
        })*
    })
}
