//! Stores the samples in a folder. `.ci/store` builds this against a release, and runs it on two ranks.

mod samples;

use std::error::Error;
use std::path::{Path, PathBuf};

use ftt::io::FileScalar;
use ftt_mpi::{Cluster, DistributedTensor, mpi};

fn store<T: FileScalar>(folder: &Path, tensors: samples::Named<T>) -> ftt::Result<()> {
    for (name, tensor) in tensors {
        for extension in samples::EXTENSIONS {
            ftt::io::write(folder.join(format!("{name}.{extension}")), &tensor)?;
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("name a folder")?);
    let universe = mpi::initialize().ok_or("MPI is already running")?;
    let cluster = Cluster::new(&universe.world())?;
    let entries =
        (cluster.rank()..40).step_by(cluster.size()).map(|n| ([n % 7, n], n as f64 + 0.5));
    DistributedTensor::from_entries(&cluster, [8, 41], entries)?
        .write_folder(folder.join("ranks"))?;
    if cluster.rank() == 0 {
        store(&folder, samples::reals())?;
        store(&folder, samples::integers())?;
        store(&folder, samples::complex())?;
        std::fs::write(folder.join("serde.json"), serde_json::to_string(&samples::serde_forms())?)?;
    }
    Ok(())
}
