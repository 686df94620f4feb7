//! `#[derive(Tensor)]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::punctuated::Punctuated;
use syn::{
    Data, DeriveInput, Error, Field, Generics, LitInt, Member, Path, Result, Token, Type,
    parenthesized, parse_quote,
};

use crate::options::unknown;

/// What `#[tensor(...)]` states.
struct Facts {
    library: Path,
    rank: Option<usize>,
    axes: Vec<Type>,
}

impl Facts {
    fn parse(input: &DeriveInput) -> Result<Self> {
        let mut facts = Self { library: parse_quote!(::ftt), rank: None, axes: Vec::new() };
        for attribute in input.attrs.iter().filter(|attribute| attribute.path().is_ident("tensor"))
        {
            attribute.parse_nested_meta(|meta| {
                let rank = if meta.path.is_ident("crate") {
                    facts.library = meta.value()?.parse()?;
                    return Ok(());
                } else if meta.path.is_ident("rank") {
                    meta.value()?.parse::<LitInt>()?.base10_parse()?
                } else if meta.path.is_ident("axes") {
                    let list;
                    parenthesized!(list in meta.input);
                    facts.axes.extend(Punctuated::<Type, Token![,]>::parse_terminated(&list)?);
                    facts.axes.len()
                } else {
                    return Err(unknown("attribute", &meta.path, &["rank", "axes", "crate"]));
                };
                match facts.rank.replace(rank) {
                    Some(earlier) if earlier != rank => Err(meta.error(format_args!(
                        "this gives rank {rank}, but the rank is already {earlier}\nhelp: `axes(...)` gives the rank too, so state just that"
                    ))),
                    _ => Ok(()),
                }
            })?;
        }
        Ok(facts)
    }
}

pub fn is_phantom(field: &Field) -> bool {
    matches!(&field.ty, Type::Path(ty) if ty.path.segments.last().is_some_and(|last| last.ident == "PhantomData"))
}

/// A struct's fields, each with the name that reaches it.
pub fn fields_of<'a>(input: &'a DeriveInput, derive: &str) -> Result<Vec<(Member, &'a Field)>> {
    let Data::Struct(data) = &input.data else {
        return Err(Error::new_spanned(
            &input.ident,
            format!("`{derive}` can be derived only for a struct"),
        ));
    };
    Ok(data.fields.members().zip(&data.fields).collect())
}

/// `impl<..., extra> name for Struct<...> where ..., bound`.
pub fn header(
    input: &DeriveInput,
    extra: Option<TokenStream>,
    name: impl ToTokens,
    bound: impl ToTokens,
) -> TokenStream {
    let mut generics: Generics = input.generics.clone();
    generics.params.extend(extra.map(|extra| -> syn::GenericParam { parse_quote!(#extra) }));
    let (ident, parameters, arguments) =
        (&input.ident, generics.split_for_impl().0, input.generics.split_for_impl().1);
    let stated = input.generics.where_clause.iter().flat_map(|clause| &clause.predicates);
    quote!(#[automatically_derived] impl #parameters #name for #ident #arguments where #(#stated,)* #bound)
}

pub fn expand(input: DeriveInput) -> Result<TokenStream> {
    let (Facts { library, rank, axes }, fields) =
        (Facts::parse(&input)?, fields_of(&input, "Tensor")?);
    let is_marked =
        |field: &Field| field.attrs.iter().any(|attribute| attribute.path().is_ident("tensor"));
    let any_marked = fields.iter().any(|(_, field)| is_marked(field));
    let (chosen, others): (Vec<_>, Vec<_>) = fields
        .iter()
        .partition(|(_, field)| if any_marked { is_marked(field) } else { !is_phantom(field) });
    let [(member, Field { ty, attrs, .. })] = chosen[..] else {
        let help = "give it one field that is a tensor; if it has others too, mark that one with `#[tensor]`";
        return Err(Error::new_spanned(
            &input.ident,
            format!("cannot tell which field is the tensor\nhelp: {help}"),
        ));
    };
    if let Some(attribute) = attrs.iter().find(|attribute| {
        attribute.path().is_ident("tensor") && attribute.meta.require_path_only().is_err()
    }) {
        return Err(Error::new_spanned(
            attribute,
            "on a field, `#[tensor]` takes no arguments\nhelp: put them on the struct",
        ));
    }

    let (private, tensor) = (quote!(#library::__private), quote!(#library::Tensor));
    let implement = |name: TokenStream| header(&input, None, name, quote!(#ty: #tensor));
    let for_results = |name: TokenStream| {
        header(&input, Some(quote!(__Value)), name, quote!(#ty: #library::Destination<__Value>))
    };
    let (as_tensor, sealed, destination) = (
        implement(tensor.clone()),
        for_results(quote!(#private::Sealed<__Value>)),
        for_results(quote!(#library::Destination<__Value>)),
    );
    let (usize, inner) = (quote!(::core::primitive::usize), quote!(<#ty as #tensor>));
    let mut expansion = quote! {
        #as_tensor {
            type Scalar = #inner::Scalar;
            type Storage = #inner::Storage;

            fn shape(&self) -> impl #library::Shape {
                #inner::shape(&self.#member)
            }

            fn view(&self) -> #library::TensorView<'_, <Self as #tensor>::Scalar> {
                #inner::view(&self.#member)
            }

            fn nnz(&self) -> #usize {
                #inner::nnz(&self.#member)
            }

            fn get(&self, coords: impl ::core::convert::AsRef<[#usize]>) -> ::core::option::Option<<Self as #tensor>::Scalar> {
                #inner::get(&self.#member, coords)
            }

            fn entries(&self) -> impl ::core::iter::Iterator<Item = (#library::Coords, <Self as #tensor>::Scalar)> {
                #inner::entries(&self.#member)
            }

            fn to_dense(&self) -> #library::Result<#library::DenseTensor<<Self as #tensor>::Scalar>> {
                #inner::to_dense(&self.#member)
            }

            fn to_sparse(&self) -> #library::Result<#library::SparseTensor<<Self as #tensor>::Scalar>> {
                #inner::to_sparse(&self.#member)
            }
        }

        #destination {}

        #sealed {
            fn place(&mut self) -> #private::Place<'_, __Value> {
                #private::Sealed::place(&mut self.#member)
            }
        }
    };

    if others.iter().all(|(_, field)| is_phantom(field)) {
        let (from_tensor, name) =
            (implement(quote!(#library::FromTensor)), input.ident.to_string());
        let (rank, phantoms) = (rank.iter(), others.iter().map(|(member, _)| member));
        expansion.extend(quote! {
            #from_tensor {
                type Inner = #ty;

                fn from_tensor(tensor: #ty) -> #library::Result<Self> {
                    #(#private::facts::check_rank(&tensor, #rank, #name)?;)*
                    ::core::result::Result::Ok(Self { #member: tensor, #(#phantoms: ::core::marker::PhantomData,)* })
                }
            }
        });
    }

    let mut facts: Vec<_> = rank.iter().map(|rank| quote!(HasRank<#rank>)).collect();
    facts.extend(rank.iter().flat_map(|&rank| 0..=rank).map(|count| quote!(HasAtLeast<#count>)));
    for (place, axis) in (0isize..).zip(&axes).filter(|(_, axis)| !matches!(axis, Type::Infer(_))) {
        facts.extend(
            [place, place - axes.len() as isize].map(|place| quote!(HasAxis<#place, #axis>)),
        );
    }
    let facts = facts
        .into_iter()
        .map(|fact| header(&input, None, quote!(#private::facts::#fact), quote!()));
    Ok(quote!(#expansion #(#facts {})*))
}
