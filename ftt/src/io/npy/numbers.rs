//! Between NumPy's binary numbers and any scalar.

use std::any::Any;
use std::borrow::Cow;

use bytemuck::{Pod, pod_read_unaligned};
use num_complex::Complex;

use super::header::Dtype;
use crate::io::scalar::{name_of, text_of};
use crate::io::{FileScalar, ScalarKind};
use crate::scalar::{downcast, is};

/// Any of NumPy's numbers, without loss.
#[derive(Clone, Copy)]
enum Number {
    Whole(i128),
    Real(f64),
    Complex(f64, f64),
}

impl Dtype {
    pub const fn native(kind: char, size: usize) -> Self {
        Self { kind, size, is_swapped: false }
    }

    pub fn scalar_kind(self) -> Option<ScalarKind> {
        match self.kind {
            'b' | 'i' | 'u' => Some(ScalarKind::Integer),
            'f' => Some(ScalarKind::Real),
            'c' => Some(ScalarKind::Complex),
            _ => None,
        }
    }

    /// Turns numbers into this machine's byte order.
    pub fn unswap(self, bytes: &mut [u8]) {
        if self.is_swapped {
            bytes
                .chunks_exact_mut(if self.kind == 'c' { self.size / 2 } else { self.size })
                .for_each(<[u8]>::reverse);
        }
    }

    /// The number whose [`widened`] form starts `wide`.
    #[inline(always)]
    fn number(self, wide: &[u8]) -> Number {
        let word = |at: usize| *wide[at..].first_chunk().expect("a whole number of words");
        match self.kind {
            'f' => Number::Real(f64::from_ne_bytes(word(0))),
            'c' => Number::Complex(f64::from_ne_bytes(word(0)), f64::from_ne_bytes(word(8))),
            'u' => Number::Whole(u64::from_ne_bytes(word(0)).into()),
            _ => Number::Whole(i64::from_ne_bytes(word(0)).into()),
        }
    }
}

fn from_half(bits: u16) -> f64 {
    let magnitude = match (i32::from(bits >> 10 & 31), f64::from(bits & 1023)) {
        (0, fraction) => fraction * 2f64.powi(-24),
        (31, 0.0) => f64::INFINITY,
        (31, _) => f64::NAN,
        (exponent, fraction) => (1024.0 + fraction) * 2f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

impl Number {
    /// The real and imaginary parts as text. A whole float gets all its digits, so that no integer
    /// is rounded.
    fn text(self) -> (String, Option<String>) {
        let real = |value: f64| {
            if value.fract() == 0.0 && value.abs() < 1e39 {
                format!("{value:.0}")
            } else {
                format!("{value:?}")
            }
        };
        match self {
            Self::Whole(value) => (value.to_string(), None),
            Self::Real(value) => (real(value), None),
            Self::Complex(re, im) => (real(re), Some(real(im))),
        }
    }

    /// The nearest value of a built-in type; `None` for another type, or if it cannot hold the number.
    #[inline(always)]
    fn to_built_in<T: FileScalar>(self) -> Option<T> {
        macro_rules! float {
            ($($float:ty),*) => {$(
                if is::<T, $float>() || is::<T, Complex<$float>>() {
                    let part = |wide: f64| Some(wide as $float).filter(|part| part.is_finite() | !wide.is_finite());
                    let re = match self {
                        Self::Whole(value) => value as $float,
                        Self::Real(value) => part(value)?,
                        Self::Complex(re, im) => return downcast(Complex::new(part(re)?, part(im)?)),
                    };
                    return downcast(re).or_else(|| downcast(Complex::new(re, 0.0)));
                }
            )*};
        }
        macro_rules! integer {
            ($($integer:ty),*) => {$(
                if is::<T, $integer>() {
                    return downcast(match self {
                        Self::Whole(value) => <$integer>::try_from(value).ok()?,
                        // The cast saturates, at a value that may round back to the float.
                        Self::Real(value) => Some(value as $integer)
                            .filter(|&whole| whole as f64 == value && value < <$integer>::MAX as f64 + 1.0)?,
                        Self::Complex(..) => return None,
                    });
                }
            )*};
        }
        float!(f32, f64);
        integer!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);
        None
    }

    /// By way of text.
    #[inline(never)]
    fn to_scalar<T: FileScalar>(self) -> Result<T, String> {
        let (real, imaginary) = self.text();
        T::parse(&real, imaginary.as_deref()).ok_or_else(|| {
            let text = imaginary.map_or(real.clone(), |imaginary| format!("{real} {imaginary}"));
            format!("`{text}` is not a value of type {}", name_of::<T>())
        })
    }
}

/// Appends [`widened`] numbers, so that one loop for each kind serves all its sizes.
fn convert<T: FileScalar>(dtype: Dtype, wide: &[u8], values: &mut Vec<T>) -> Result<(), String> {
    match dtype.kind {
        'f' if append_reals(wide, values) => Ok(()),
        'f' => convert_kind::<T, 'f'>(wide, values),
        'c' => convert_kind::<T, 'c'>(wide, values),
        'u' => convert_kind::<T, 'u'>(wide, values),
        _ => convert_kind::<T, 'i'>(wide, values),
    }
}

/// The commonest conversions, in loops that are plain enough for vectors. False if `values` is no vector of floats,
/// or a number is too large for them.
fn append_reals(wide: &[u8], values: &mut dyn Any) -> bool {
    let reals = wide.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes));
    let overflows = |real: f64| (real.abs() > f32::MAX.into()) & (real.abs() < f64::INFINITY);
    let are_small = || !reals.clone().fold(false, |any, real| any | overflows(real));
    if let Some(values) = values.downcast_mut::<Vec<Complex<f64>>>() {
        values.extend(reals.map(|real| Complex::new(real, 0.0)));
    } else if let Some(values) = values.downcast_mut::<Vec<f32>>().filter(|_| are_small()) {
        values.extend(reals.map(|real| real as f32));
    } else if let Some(values) = values.downcast_mut::<Vec<Complex<f32>>>().filter(|_| are_small())
    {
        values.extend(reals.map(|real| Complex::new(real as f32, 0.0)));
    } else {
        return false;
    }
    true
}

fn convert_kind<T: FileScalar, const KIND: char>(
    wide: &[u8],
    values: &mut Vec<T>,
) -> Result<(), String> {
    let dtype = Dtype::native(KIND, if KIND == 'c' { 16 } else { 8 });
    let numbers = wide.chunks_exact(dtype.size).map(|wide| dtype.number(wide));
    let (before, mut all_fit) = (values.len(), true);
    values.extend(numbers.clone().map(|number| {
        let value = number.to_built_in();
        all_fit &= value.is_some();
        value.unwrap_or_else(T::zero)
    }));
    if !all_fit {
        values.truncate(before);
        for number in numbers {
            values.push(number.to_scalar()?);
        }
    }
    Ok(())
}

/// The numbers in `bytes`, with 64 bits to each part.
#[inline(never)]
fn widened(dtype: Dtype, bytes: &[u8]) -> Cow<'_, [u8]> {
    fn each<N: Pod, W: Pod>(bytes: &[u8], widen: impl Fn(N) -> W) -> Vec<u8> {
        let narrow = bytes.chunks_exact(size_of::<N>());
        let wide =
            narrow.map(|bytes| bytemuck::cast::<W, [u8; 8]>(widen(pod_read_unaligned(bytes))));
        wide.collect::<Vec<_>>().into_flattened()
    }
    Cow::Owned(match (dtype.kind, dtype.size) {
        ('b', _) => each(bytes, |byte: u8| i64::from(byte != 0)),
        ('i', 1) => each::<i8, i64>(bytes, Into::into),
        ('i', 2) => each::<i16, i64>(bytes, Into::into),
        ('i', 4) => each::<i32, i64>(bytes, Into::into),
        ('u', 1) => each::<u8, u64>(bytes, Into::into),
        ('u', 2) => each::<u16, u64>(bytes, Into::into),
        ('u', 4) => each::<u32, u64>(bytes, Into::into),
        ('f', 2) => each(bytes, from_half),
        ('f', 4) | ('c', 8) => each::<f32, f64>(bytes, Into::into),
        _ => return bytes.into(),
    })
}

macro_rules! natives {
    ($($native:ty: $kind:literal),*) => {
        /// The type that `T` is written as.
        pub fn dtype_of<T: FileScalar>() -> Dtype {
            $(if is::<T, $native>() {
                return Dtype::native($kind, size_of::<T>());
            })*
            match T::KIND {
                // The zero of `MinPlus<u64>` is the greatest value.
                ScalarKind::Integer if text_of(&T::zero()).parse() == Ok(u64::MAX) => Dtype::native('u', 8),
                ScalarKind::Integer => Dtype::native('i', 8),
                ScalarKind::Real => Dtype::native('f', 8),
                ScalarKind::Complex => Dtype::native('c', 16),
            }
        }

        /// Appends the numbers in `bytes`, which are in this machine's order, to `values`.
        pub fn decode<T: FileScalar>(dtype: Dtype, bytes: &[u8], values: &mut Vec<T>) -> Result<(), String> {
            let numbers = bytes.chunks_exact(dtype.size);
            $(if let Some(values) = (values as &mut dyn Any).downcast_mut::<Vec<$native>>()
                && (dtype.kind, dtype.size) == ($kind, size_of::<$native>())
            {
                values.extend(numbers.map(pod_read_unaligned::<$native>));
                return Ok(());
            })*
            convert(dtype, &widened(dtype, bytes), values)
        }

        /// `values` as numbers of [`dtype_of`].
        pub fn encode<T: FileScalar>(values: &[T]) -> Result<Cow<'_, [u8]>, String> {
            $(if let Some(bytes_of) = downcast::<fn(&[$native]) -> &[u8], fn(&[T]) -> &[u8]>(bytemuck::cast_slice) {
                return Ok(bytes_of(values).into());
            })*
            let (mut bytes, dtype) = (Vec::new(), dtype_of::<T>());
            values.iter().try_for_each(|value| encode_by_text(value, dtype, &mut bytes))?;
            Ok(bytes.into())
        }
    };
}
natives!(f32: 'f', f64: 'f', Complex<f32>: 'c', Complex<f64>: 'c', i8: 'i', i16: 'i', i32: 'i', i64: 'i', u8: 'u', u16: 'u', u32: 'u', u64: 'u', usize: 'u');

fn encode_by_text<T: FileScalar>(
    value: &T,
    dtype: Dtype,
    bytes: &mut Vec<u8>,
) -> Result<(), String> {
    let (text, start) = (text_of(value), bytes.len());
    let word = |part: &str| match dtype.kind {
        'i' => i64::parse(part, None).map(i64::to_ne_bytes),
        'u' => u64::parse(part, None).map(u64::to_ne_bytes),
        _ => f64::parse(part, None).map(f64::to_ne_bytes),
    };
    bytes.extend(text.split(' ').map_while(word).flatten());
    let back = (bytes.len() - start == dtype.size)
        .then(|| dtype.number(&bytes[start..]).to_scalar::<T>().ok())
        .flatten();
    match back {
        Some(back) if text_of(&back) == text => Ok(()),
        _ => Err(format!("no number of NumPy's is exactly `{text}`; use a text format")),
    }
}
