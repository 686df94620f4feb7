//! Contracts tensors from files.

use std::error::Error;
use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::time::Instant;

use ftt::{AnyTensor, Einsum, Tensor, storage};

const USAGE: &str = "\
usage: contract STRING FILE... [options]

  STRING           an einsum, such as \"ij,jk->ik\"
  FILE             one operand for each input term
  -o, --output F   write the result to F
  --dense          make the result dense
  --sparse         make the result sparse
  --memory MB      stay within so many megabytes, by slicing if need be
  --explain        print the plan before running it";

struct Arguments {
    einsum: Einsum,
    files: Vec<String>,
    output: Option<String>,
    explain: bool,
}

/// `None` if only help is asked for.
fn parse(mut words: impl Iterator<Item = String>) -> Result<Option<Arguments>, Box<dyn Error>> {
    let (mut plain, mut output, mut dense) = (Vec::new(), None, None);
    let (mut explain, mut megabytes) = (false, None::<f64>);
    while let Some(word) = words.next() {
        match word.as_str() {
            "-h" | "--help" => return Ok(None),
            "-o" | "--output" => output = Some(words.next().ok_or("--output needs a file name")?),
            "--explain" => explain = true,
            "--memory" => {
                megabytes = Some(
                    words
                        .next()
                        .and_then(|word| word.parse().ok())
                        .ok_or("--memory needs a number")?,
                )
            }
            "--dense" | "--sparse" => dense = Some(word == "--dense"),
            _ if word.starts_with("--") => {
                return Err(format!("unknown option {word}\n{USAGE}").into());
            }
            _ => plain.push(word),
        }
    }
    let (notation, files) = plain.split_first().ok_or(USAGE)?;
    let mut einsum = match dense {
        None => Einsum::new(notation)?,
        Some(true) => Einsum::new(notation)?.output(storage::Dense),
        Some(false) => Einsum::new(notation)?.output(storage::Sparse),
    };
    if let Some(megabytes) = megabytes {
        einsum = einsum.memory_limit((megabytes * 1e6) as usize);
    }
    if std::io::stderr().is_terminal() {
        einsum = einsum.progress(draw_bar);
    }
    Ok(Some(Arguments { einsum, files: files.to_vec(), output, explain }))
}

fn draw_bar(done: f64) -> ControlFlow<()> {
    if done < 1.0 {
        eprint!("\r[{:<40}] {:3.0}%", "#".repeat((40.0 * done) as usize), 100.0 * done);
    } else {
        eprint!("\r{:48}\r", "");
    }
    ControlFlow::Continue(())
}

fn run() -> Result<(), Box<dyn Error>> {
    // `println!` would panic on a closed pipe.
    let mut out = std::io::stdout();
    let Some(Arguments { einsum, files, output, explain }) = parse(std::env::args().skip(1))?
    else {
        writeln!(out, "{USAGE}")?;
        return Ok(());
    };
    let operands: Vec<AnyTensor<f64>> =
        files.iter().map(ftt::io::read).collect::<Result<_, _>>()?;
    for (file, operand) in files.iter().zip(&operands) {
        writeln!(out, "{file}: shape {:?}, {} entries", operand.shape(), operand.nnz())?;
    }
    let views: Vec<_> = operands.iter().map(Tensor::view).collect();

    let start = Instant::now();
    let result = if explain {
        let plan = einsum.plan(&views)?;
        writeln!(out, "{plan}")?;
        plan.run(&views)?
    } else {
        einsum.run(&views)?
    };
    writeln!(
        out,
        "result: shape {:?}, {} entries, in {:.3?}",
        result.shape(),
        result.nnz(),
        start.elapsed()
    )?;
    match output {
        Some(file) => ftt::io::write(file, &result)?,
        None => writeln!(out, "{result}")?,
    }
    Ok(())
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
