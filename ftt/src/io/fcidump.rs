//! Molecular integrals in the FCIDUMP format of Knowles and Handy.
//!
//! A Fortran namelist is followed by lines `value i j k l`, whose orbitals count from 1. With two, three or four zeros
//! at its end, a line gives a one-electron integral, an orbital's energy or the core energy.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use super::text::fields::{split, whole};
use super::text::whole::{Text, number};
use crate::base::memory;
use crate::base::sorting::sort_long;
use crate::{DenseTensor, Result, SymmetricTensor, Symmetry};

/// How far two listings of one integral may differ, beside its size or 1. Programs round each by itself.
const ROUNDING: f64 = 1e-8;

/// A molecule's Hamiltonian in real, spin-restricted orbitals, which count from 0.
///
/// ```
/// use ftt::Tensor;
/// use ftt::io::Fcidump;
///
/// let text = "&FCI NORB=2, NELEC=2, MS2=0 &END\n0.18 2 1 2 1\n-1.25 1 1 0 0\n0.71 0 0 0 0\n";
/// let molecule = Fcidump::read_from(text.as_bytes())?;
/// assert_eq!(molecule.two_electron.get([0, 1, 1, 0]), Some(0.18));
/// assert_eq!((molecule.one_electron[[0, 0]], molecule.core_energy), (-1.25, 0.71));
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fcidump {
    /// The integrals `(ij|kl)` in chemists' notation, with their eightfold symmetry.
    pub two_electron: SymmetricTensor<f64>,
    /// The symmetric matrix of one-electron integrals.
    pub one_electron: DenseTensor<f64>,
    /// The repulsion of the nuclei, with the energy of any frozen core.
    pub core_energy: f64,
    /// `NELEC`.
    pub electrons: usize,
    /// `MS2`: how many more electrons have spin up than down.
    pub twice_spin: isize,
}

impl Fcidump {
    /// Reads a file, which may be packed as for [`read`](super::read). It may list any members of an integral's orbit.
    ///
    /// # Errors
    ///
    /// If the file cannot be read or is malformed, has unrestricted or complex orbitals, gives one integral two values,
    /// or lacks the core energy, as one that is cut short does.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::of(&Text::of_file(path.as_ref())?)
    }

    /// As [`read`](Self::read), from a stream.
    ///
    /// # Errors
    ///
    /// As there.
    pub fn read_from(mut input: impl Read) -> Result<Self> {
        Self::of(&Text::of_stream(&mut input)?)
    }

    fn of(text: &Text) -> Result<Self> {
        let (header, start) = Namelist::of(text)?;
        for (key, what) in
            [("UHF", "unrestricted"), ("IUHF", "unrestricted"), ("TREL", "relativistic")]
        {
            if header.is_set(key) {
                return Err(
                    text.error(format_args!("`{key}` is set, but {what} orbitals cannot be read"))
                );
            }
        }
        let (orbitals, electrons): (u16, _) =
            (header.number("NORB", None)?, header.number("NELEC", None)?);
        let (mut one_electron, mut core_energy) = (DenseTensor::zeros([orbitals.into(); 2])?, None);
        let mut integrals = integrals(text, start, orbitals)?;
        for &(key, value, _) in &integrals {
            match key.map(usize::from) {
                [0, 0, 0, 0] => core_energy = Some(value),
                [i, j, 0, 0] if j > 0 => {
                    (one_electron[[i - 1, j - 1]], one_electron[[j - 1, i - 1]]) = (value, value)
                }
                _ => {}
            }
        }
        let core_energy = core_energy.ok_or_else(|| {
            text.error("no line `value 0 0 0 0` gives the core energy; is the file cut short?")
        })?;
        integrals.retain(|(key, ..)| key[3] > 0);
        let entries = integrals
            .into_iter()
            .map(|(key, value, _)| (key.map(|orbital| usize::from(orbital) - 1), value));
        let symmetry = Symmetry::new().symmetric([1, 0, 2, 3]).symmetric([2, 3, 0, 1]);
        let two_electron = SymmetricTensor::from_entries([orbitals.into(); 4], symmetry, entries)?;
        Ok(Self {
            two_electron,
            one_electron,
            core_energy,
            electrons,
            twice_spin: header.number("MS2", Some(0))?,
        })
    }
}

/// Each once: the greatest member of its orbit, its value, and the place of its line.
fn integrals(text: &Text, start: usize, orbitals: u16) -> Result<Vec<([u16; 4], f64, usize)>> {
    let (mut integrals, mut fields) = (Vec::new(), Vec::new());
    for (at, line) in text.lines(start) {
        let refuse = |problem: &str| text.error_at(at, problem);
        let line = str::from_utf8(line).map_err(|_| refuse("the text is not in UTF-8"))?;
        split(line.split('!').next().unwrap_or(line), &mut fields)
            .map_err(|problem| refuse(&problem))?;
        let [value, i, j, k, l] = fields[..] else {
            if fields.is_empty() {
                continue;
            }
            return Err(refuse("a line needs a real number and four orbitals"));
        };
        let value = number(value).ok_or_else(|| refuse("the value is not a real number"))?;
        let orbital = |field| match whole(field).map_err(|problem| refuse(&problem))? {
            orbital if orbital <= orbitals.into() => Ok(orbital as u16),
            orbital => Err(refuse(&format!("there is no orbital {orbital} among {orbitals}"))),
        };
        let key = match [orbital(i)?, orbital(j)?, orbital(k)?, orbital(l)?] {
            key @ [i, j, k, l]
                if key.map(|orbital| orbital == 0).is_sorted() && (k == 0) == (l == 0) =>
            {
                let (first, second) = ([i.max(j), i.min(j)], [k.max(l), k.min(l)]);
                let ([i, j], [k, l]) = (first.max(second), first.min(second));
                [i, j, k, l]
            }
            _ => return Err(refuse("a zero stands before an orbital, but orbitals count from 1")),
        };
        memory::push(&mut integrals, (key, value, at))?;
    }
    sort_long(&mut integrals, |a, b| (a.0, a.2).cmp(&(b.0, b.2)))?;
    let agree =
        |a: f64, b: f64| a.to_bits() == b.to_bits() || (a - b).abs() <= ROUNDING * a.abs().max(1.0);
    if let Some([first, second]) =
        integrals.array_windows().find(|[a, b]| a.0 == b.0 && !agree(a.1, b.1))
    {
        let problem = format!(
            "an earlier line gives this integral as {}; are the orbitals unrestricted or complex?",
            first.1
        );
        return Err(text.error_at(second.2, problem));
    }
    integrals.dedup_by_key(|integral| integral.0);
    Ok(integrals)
}

/// The first value of each name, in capitals.
struct Namelist<'a> {
    text: &'a Text,
    values: BTreeMap<String, String>,
}

impl<'a> Namelist<'a> {
    /// With the place at which the integrals begin.
    fn of(text: &'a Text) -> Result<(Self, usize)> {
        let mut body = String::new();
        for (at, line) in text.lines(0) {
            let upper = String::from_utf8_lossy(line).to_uppercase();
            let words = upper.split(['!', '#']).next().unwrap_or_default().trim();
            if body.is_empty()
                && !words.is_empty()
                && !words.starts_with("&FCI")
                && !words.starts_with("$FCI")
            {
                return Err(text.error_at(at, "an FCIDUMP file begins with `&FCI`"));
            }
            body.extend([words, if words.is_empty() { "" } else { " " }]);
            if ["&END", "$END", "/", "$", "&"].iter().any(|end| words.ends_with(end)) {
                let spaced = body.replace('=', " = ").replace([',', '/', '&', '$'], " ");
                let words: Vec<_> = spaced.split_whitespace().collect();
                let pairs = words.array_windows().filter(|[_, sign, _]| *sign == "=");
                let values =
                    pairs.map(|&[name, _, value]| (name.to_owned(), value.to_owned())).collect();
                return Ok((Self { text, values }, at + line.len()));
            }
        }
        Err(text.error("there is no header from `&FCI` to `&END` or `/`"))
    }

    fn is_set(&self, name: &str) -> bool {
        self.values
            .get(name)
            .is_some_and(|value| !value.trim_start_matches('.').starts_with(['F', '0']))
    }

    fn number<N: std::str::FromStr>(&self, name: &str, default: Option<N>) -> Result<N> {
        match self.values.get(name) {
            Some(value) => value
                .parse()
                .map_err(|_| self.text.error(format_args!("`{name}` cannot be `{value}`"))),
            None => {
                default.ok_or_else(|| self.text.error(format_args!("the header has no `{name}`")))
            }
        }
    }
}
