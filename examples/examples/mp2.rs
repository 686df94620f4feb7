//! The Hartree-Fock and MP2 energies of a closed shell, from an FCIDUMP in canonical orbitals: the file that is given,
//! or else a ring of six sites with the Hubbard interaction.

use std::f64::consts::TAU;
use std::fmt::Write;

use ftt::io::Fcidump;
use ftt::{DenseTensor, Result, Tensor, cuts, einsum, tensor};

const SITES: usize = 6;
const REPULSION: f64 = 2.0;

/// Its canonical orbitals are standing waves.
fn hubbard_ring() -> Result<String> {
    let angle = |orbital: usize| TAU * orbital.div_ceil(2) as f64 / SITES as f64;
    let wave = |at: &[usize]| match at[1] {
        orbital if orbital % 2 == 0 && orbital > 0 => (angle(orbital) * at[0] as f64).sin(),
        orbital => (angle(orbital) * at[0] as f64).cos(),
    };
    let mut waves = DenseTensor::from_fn([SITES; 2], wave)?;
    tensor!(waves[site, p] /= sqrt.(waves[other, p] * waves[other, p]));
    tensor!(let integrals[p, q, r, s] = REPULSION * waves[n, p] * waves[n, q] * waves[n, r] * waves[n, s]);

    let mut text = format!("&FCI NORB={SITES}, NELEC={SITES}, MS2=0\n&END\n");
    for (at, value) in integrals.prune(1e-12)?.to_sparse()?.entries() {
        let _ = writeln!(text, "{value:e} {} {} {} {}", at[0] + 1, at[1] + 1, at[2] + 1, at[3] + 1);
    }
    for orbital in 0..SITES {
        let _ = writeln!(text, "{:e} {1} {1} 0 0", -2.0 * angle(orbital).cos(), orbital + 1);
    }
    Ok(text + "0.0 0 0 0 0\n")
}

fn energies(molecule: &Fcidump) -> Result<[f64; 2]> {
    let (core, repulsion, filled) =
        (&molecule.one_electron, &molecule.two_electron, molecule.electrons / 2);
    let occupation = DenseTensor::from_fn([core.shape()[0]], |at| f64::from(at[0] < filled))?;
    tensor! {
        let fock[p, q] = core[p, q] + (2.0 * repulsion[p, q, i, i] - repulsion[p, i, i, q]) * occupation[i];
        let hartree_fock = (core[i, i] + fock[i, i]) * occupation[i] + molecule.core_energy;
    }
    let off_diagonal = fock.filter(|at, _| at[0] != at[1])?.norm();
    assert!(
        molecule.twice_spin == 0 && off_diagonal < 1e-4,
        "these are no canonical orbitals of a closed shell"
    );

    let (levels, cells) = (einsum!("pp->p", fock), repulsion.to_dense()?);
    let (occupied, unoccupied) = (levels.part(cuts![..filled])?, levels.part(cuts![filled..])?);
    let v = cells.part(cuts![..filled, filled.., ..filled, filled..])?;
    tensor! {
        let t[i, a, j, b] = v[i, a, j, b] / (occupied[i] + occupied[j] - unoccupied[a] - unoccupied[b]);
        let correlation = t[i, a, j, b] * (2.0 * v[i, a, j, b] - v[i, b, j, a]);
    }
    Ok([hartree_fock, correlation])
}

fn main() -> Result<()> {
    let path = std::env::args().nth(1);
    let molecule = path
        .as_ref()
        .map_or_else(|| Fcidump::read_from(hubbard_ring()?.as_bytes()), Fcidump::read)?;
    let [hartree_fock, correlation] = energies(&molecule)?;
    println!("Hartree-Fock energy {hartree_fock:.10}, MP2 correlation energy {correlation:.10}");

    if path.is_none() {
        // In running waves, each scattering that conserves momentum has the same integral.
        let level = |momentum: usize| -2.0 * (TAU * momentum as f64 / SITES as f64).cos();
        let mut wanted = 0.0;
        for [k, p, q] in
            (0..SITES.pow(3)).map(|n| [n % SITES, n / SITES % SITES, n / SITES / SITES])
        {
            let (before, after) = ([k, p].map(level), [k + q, p + SITES - q].map(level));
            if before.iter().all(|&level| level < 0.0) && after.iter().all(|&level| level > 0.0) {
                wanted += (REPULSION / SITES as f64).powi(2)
                    / (before[0] + before[1] - after[0] - after[1]);
            }
        }
        assert!(
            (hartree_fock - (-8.0 + 1.5 * REPULSION)).abs() < 1e-12
                && (correlation - wanted).abs() < 1e-12
        );
    }
    Ok(())
}
