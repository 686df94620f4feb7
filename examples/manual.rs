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
    gradients: "../docs/gradients.md",
    networks: "../docs/networks.md",
    notation: "../docs/notation.md",
    operations: "../docs/operations.md",
    performance: "../docs/performance.md",
    scalars: "../docs/scalars.md",
    tables: "../docs/tables.md",
}
