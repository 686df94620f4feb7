//! Times one job for `compare`, and prints the figures as JSON.
//!
//! Usage: `timer OPERANDS LIBRARY SCALAR JOB OUTPUT SECONDS`

mod clock;
mod operands;
mod operations;
#[cfg(feature = "peers")]
mod peers;
mod structured;

use std::error::Error;
use std::time::Duration;

use ftt::scalar::{Boolean, MaxPlus, MaxTimes, MinPlus};
use ftt::{AnyTensor, Einsum, Tensor, einsum, storage};
use num_complex::Complex;

use self::clock::Figures;
use self::operands::{Number, Operand};

type Outcome<T> = Result<T, Box<dyn Error>>;

struct Job {
    operands: Vec<Operand>,
    /// An einsum string, or the name of another operation.
    name: String,
    sparse_output: bool,
    budget: Duration,
}

impl Job {
    fn time<X: Tensor<Scalar: Number>>(
        &self,
        call: impl Fn() -> ftt::Result<X>,
    ) -> Outcome<Figures> {
        let total = |result: &X| result.entries().map(|(_, value)| value.to_real()).sum();
        Ok(clock::measure(self.budget, call, |result| (result.nnz(), total(result)))?)
    }

    /// Only the product of two sparse matrices, which is quicker to compile than any einsum.
    fn multiply<T: Number>(&self) -> Outcome<Figures> {
        let (a, b) = (self.operands[0].to_sparse::<T>()?, self.operands[1].to_sparse::<T>()?);
        self.time(|| Ok(einsum!("ij,jk->ik", a, b)))
    }

    /// Reads or writes the first operand as a Matrix Market file.
    fn on_file(&self) -> Outcome<Figures> {
        let path = std::env::temp_dir().join(format!("ftt-timer-{}.mtx", std::process::id()));
        let matrix = self.operands[0].to_sparse::<f64>()?;
        ftt::io::write(&path, &matrix)?;
        let figures = match &*self.name {
            "read_mtx" => self.time(|| ftt::io::read::<f64>(&path)),
            // Replacing a file would wait for the disk, which writing a new one does not.
            _ => self.time(|| {
                let _ = std::fs::remove_file(&path);
                ftt::io::write(&path, &matrix).map(|()| &matrix)
            }),
        };
        std::fs::remove_file(&path)?;
        figures
    }

    /// The best of repeated calls is one that follows the first.
    fn repeat(&self, notation: &str, prepares: bool) -> Outcome<Figures> {
        let mut tensors: Vec<AnyTensor<f64>> =
            self.operands.iter().map(Operand::to_tensor).collect::<Result<_, _>>()?;
        for tensor in tensors.iter_mut().filter(|_| prepares) {
            if let AnyTensor::Sparse(sparse) = tensor {
                sparse.prepare();
            }
        }
        let (einsum, views) =
            (Einsum::new(notation)?, tensors.iter().map(Tensor::view).collect::<Vec<_>>());
        self.time(|| einsum.run(&views))
    }

    /// The first operand stands for all, as a graph does in a count of its subgraphs.
    fn on_one_tensor(&self, notation: &str) -> Outcome<Figures> {
        let (einsum, tensor) = (Einsum::new(notation)?, self.operands[0].to_tensor::<f64>()?);
        let views = vec![tensor.view(); self.operands.len()];
        self.time(|| einsum.run(&views))
    }

    fn run<T: Number>(&self) -> Outcome<Figures> {
        if self.name == "from_entries" {
            return self.time(|| self.operands[0].to_sparse::<T>());
        }
        let tensors: Vec<AnyTensor<T>> =
            self.operands.iter().map(Operand::to_tensor).collect::<Result<_, _>>()?;
        // A run-time string costs a little more than the macro, which only tiny calls show.
        if let ("ij,jk->ik", [AnyTensor::Dense(a), AnyTensor::Dense(b)]) =
            (&*self.name, &tensors[..])
        {
            return self.time(|| Ok(einsum!("ij,jk->ik", a, b)));
        }
        let views: Vec<_> = tensors.iter().map(Tensor::view).collect();
        let mut einsum = Einsum::new(&self.name)?;
        if self.sparse_output {
            einsum = einsum.output(storage::Sparse);
        }
        self.time(|| einsum.run(&views))
    }
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [path, library, scalar, name, output, seconds] = &arguments[..] else {
        return Err("usage: timer OPERANDS LIBRARY SCALAR JOB OUTPUT SECONDS".into());
    };
    let job = Job {
        operands: Operand::read_all(path)?,
        name: name.clone(),
        sparse_output: output == "sparse",
        budget: Duration::from_secs_f64(seconds.parse()?),
    };
    let figures = match (library.as_str(), scalar.as_str()) {
        ("ftt", "f64") if job.name == "dmrg" => structured::dmrg(&job)?,
        ("ftt" | "plain", "f64") if let Some(name) = name.strip_prefix("work:") => {
            operations::run(&job, name, library == "plain")?
        }
        ("ftt" | "ftt-unprepared", "f64")
            if let Some(notation) = name.strip_prefix("prepared:") =>
        {
            job.repeat(notation, library == "ftt")?
        }
        ("ftt", "f64") if let Some(notation) = name.strip_prefix("same:") => {
            job.on_one_tensor(notation)?
        }
        ("ftt" | "ftt-sparse", "f64") if let Some((storage, notation)) = name.split_once(':') => {
            structured::contract(&job, storage, notation, library == "ftt-sparse")?
        }
        ("ftt", "f64") if job.name.ends_with("_mtx") => job.on_file()?,
        ("ftt", "f64") => job.run::<f64>()?,
        ("ftt", "f32") => job.run::<f32>()?,
        ("ftt", "complex") => job.run::<Complex<f64>>()?,
        ("ftt", "i64") => job.run::<i64>()?,
        ("ftt", "min-plus") => job.multiply::<MinPlus<f64>>()?,
        ("ftt", "max-plus") => job.multiply::<MaxPlus<f64>>()?,
        ("ftt", "max-times") => job.multiply::<MaxTimes<f64>>()?,
        ("ftt", "boolean") => job.multiply::<Boolean>()?,
        #[cfg(feature = "peers")]
        ("sprs", "f64") => peers::sprs(&job)?,
        #[cfg(feature = "peers")]
        ("faer", "f64") => peers::faer(&job)?,
        _ => return Err(format!("this build cannot run {library} on {scalar}").into()),
    };
    println!("{figures}");
    Ok(())
}
