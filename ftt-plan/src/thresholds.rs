//! Thresholds that are constants in every build but that of the random tests.

/// Declares each threshold as a function, with its value and the range that tests draw it from.
///
/// The calling crate has a feature `_varied`. With that and debug assertions, its `vary` sets the thresholds
/// for the whole process.
#[macro_export]
macro_rules! thresholds {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $value:expr, tested in $range:expr;)*) => {
        $(
            $(#[$doc])*
            #[inline(always)]
            pub fn $name() -> $type {
                #[cfg(all(feature = "_varied", debug_assertions))]
                if let Some(value) = varied::$name.get() {
                    return value as $type;
                }
                $value
            }
        )*

        /// The values outside tests. One that sizes an array on the stack may only shrink in tests.
        #[allow(dead_code)]
        pub mod released {
            $(pub const fn $name() -> $type {
                $value
            })*
        }

        #[cfg(all(feature = "_varied", debug_assertions))]
        #[allow(non_upper_case_globals)]
        mod varied {
            $(pub static $name: $crate::thresholds::Varied = $crate::thresholds::Varied::released();)*
        }

        /// Gives each threshold the value that `draw` picks from its range, or else its released one.
        #[cfg(all(feature = "_varied", debug_assertions))]
        pub fn vary(draw: &mut $crate::thresholds::Draw<'_>) {
            $(
                let range: std::ops::RangeInclusive<$type> = $range;
                varied::$name.set(draw(stringify!($name), *range.start() as f64..=*range.end() as f64));
            )*
        }
    };
}

/// Changes whenever a test sets a threshold, so that nothing which follows from the old value is recalled.
#[inline]
pub fn generation() -> u64 {
    #[cfg(feature = "_varied")]
    return varied::GENERATION.load(std::sync::atomic::Ordering::Relaxed);
    #[cfg(not(feature = "_varied"))]
    0
}

#[cfg(feature = "_varied")]
pub use varied::{Draw, Varied};

#[cfg(feature = "_varied")]
mod varied {
    use std::ops::RangeInclusive;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    pub static GENERATION: AtomicU64 = AtomicU64::new(0);

    /// Takes a threshold's name and range.
    pub type Draw<'a> = dyn FnMut(&'static str, RangeInclusive<f64>) -> Option<f64> + 'a;

    /// The value that a test has given a threshold.
    pub struct Varied(AtomicU64);

    impl Varied {
        const RELEASED: u64 = u64::MAX;

        /// No value yet.
        pub const fn released() -> Self {
            Self(AtomicU64::new(Self::RELEASED))
        }

        /// The value, if there is one.
        #[inline]
        pub fn get(&self) -> Option<f64> {
            Some(self.0.load(Relaxed)).filter(|&bits| bits != Self::RELEASED).map(f64::from_bits)
        }

        /// Sets or removes the value.
        pub fn set(&self, value: Option<f64>) {
            self.0.store(value.map_or(Self::RELEASED, f64::to_bits), Relaxed);
            GENERATION.fetch_add(1, Relaxed);
        }
    }
}
