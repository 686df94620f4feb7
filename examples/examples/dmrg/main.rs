//! Finds the ground state of an open chain by DMRG, and prints its energy.
//!
//! ```sh
//! cargo run --release --example dmrg -- heisenberg 100 200    # -44.127739893
//! cargo run --release --example dmrg -- hubbard 8 256 2       # -6.2256341447, at half filling
//! ```

mod models;
mod sweeps;

use std::error::Error;
use std::time::Instant;

use ftt_linalg::Truncation;

use self::sweeps::Chain;

const USAGE: &str = "usage: dmrg heisenberg SITES BOND | dmrg hubbard SITES BOND U; SITES is 2 or more, and BOND 1 or more";
const MOST_SWEEPS: usize = 50;

fn ground_energy(arguments: &[&str]) -> Result<f64, Box<dyn Error>> {
    let (model, sites, bond) = match arguments {
        ["heisenberg", sites, bond] => (models::heisenberg()?, sites, bond),
        ["hubbard", sites, bond, u] => (models::hubbard(u.parse().or(Err(USAGE))?)?, sites, bond),
        _ => return Err(USAGE.into()),
    };
    let (Ok(sites @ 2..), Ok(bond @ 1..)) = (sites.parse(), bond.parse()) else {
        return Err(USAGE.into());
    };
    let (mut chain, mut energy) = (Chain::new(model, sites)?, f64::INFINITY);
    for sweep in 1..=MOST_SWEEPS {
        let (start, before) = (Instant::now(), energy);
        energy = chain.sweep(Truncation::new().size(bond).weight(1e-20))?;
        println!(
            "sweep {sweep}: bond {}, {:.2?}, energy {energy:.12}",
            chain.bond(),
            start.elapsed()
        );
        if (before - energy).abs() < 1e-12 * sites as f64 {
            return Ok(energy);
        }
    }
    Err(format!("the energy still changes after {MOST_SWEEPS} sweeps").into())
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let energy = ground_energy(&arguments.iter().map(String::as_str).collect::<Vec<_>>())?;
    println!("the ground state's energy is {energy:.12}");
    Ok(())
}

#[test]
fn the_energies_are_the_exact_ones() {
    let chains = [
        (&["heisenberg", "2", "2"][..], -0.75),
        (&["heisenberg", "8", "16"], -3.374_932_598_688),
        (&["hubbard", "2", "4", "3"], -1.0),
        // Free fermions fill the lower half of the levels -2 cos(πk/5), with each spin.
        (&["hubbard", "4", "16", "0"], -2.0 * 5f64.sqrt()),
    ];
    for (arguments, exact) in chains {
        assert!((ground_energy(arguments).unwrap() - exact).abs() < 1e-10, "{arguments:?}");
    }
}
