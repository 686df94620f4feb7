//! ftt's side of `compare.py`. Each figure is a line of seconds, a result to compare, and the peak memory in bytes.

#[expect(dead_code, reason = "only one model is timed")]
#[path = "../../examples/examples/dmrg/models.rs"]
mod models;
#[path = "../../examples/examples/dmrg/sweeps.rs"]
mod sweeps;

use std::error::Error;
use std::path::Path;
use std::time::Instant;

use ftt_linalg::{Als, Truncation};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn report(work: impl FnOnce() -> Outcome<f64>) -> Outcome {
    let start = Instant::now();
    let (result, seconds) = (work()?, start.elapsed().as_secs_f64());
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
    println!("{seconds} {result} {}", peak.map_or(0, |kilobytes: u64| 1024 * kilobytes));
    Ok(())
}

/// For each bond in turn, the first sweep that begins with it full.
fn dmrg(sites: usize, bonds: &[usize]) -> Outcome {
    let mut chain = sweeps::Chain::new(models::heisenberg()?, sites)?;
    for &bond in bonds {
        let truncation = Truncation::new().size(bond);
        while chain.bond() < bond {
            chain.sweep(truncation)?;
        }
        report(|| Ok(chain.sweep(truncation)?))?;
    }
    Ok(())
}

/// For each count, so many iterations from the start in `folder`.
fn als(model: &str, folder: &Path, counts: &[usize]) -> Outcome {
    let tensor = ftt::io::read::<f64>(folder.join("tensor.npz"))?;
    let start = (0..tensor.shape().len())
        .map(|axis| ftt::io::read(folder.join(format!("{axis}.npy")))?.into_dense());
    let start = start.collect::<ftt::Result<Vec<_>>>()?;
    let ranks: Vec<_> = start.iter().map(|factor| factor.shape()[1]).collect();
    counts.iter().try_for_each(|&count| {
        let als = Als::new().start(start.clone()).iterations(count).tolerance(0.0);
        report(|| {
            Ok(if model == "cp" {
                als.cp(&tensor, ranks[0])?.fit
            } else {
                als.tucker(&tensor, &ranks)?.fit
            })
        })
    })
}

fn main() -> Outcome {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [job, subject, numbers @ ..] = &arguments[..] else {
        return Err("`run` in this folder calls this".into());
    };
    let numbers = numbers.iter().map(|number| number.parse()).collect::<Result<Vec<_>, _>>()?;
    if job == "dmrg" {
        dmrg(subject.parse()?, &numbers)
    } else {
        als(job, Path::new(subject), &numbers)
    }
}
