//! Compiles and runs the snippets in the README and the manual.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!($path)]
        mod $name {}
    )*};
}

pages! {
    readme: "../README.md",
    blocks: "../docs/blocks.md",
    files: "../docs/files.md",
    networks: "../docs/networks.md",
    notation: "../docs/notation.md",
    performance: "../docs/performance.md",
    scalars: "../docs/scalars.md",
}
