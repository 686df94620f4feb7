//! Files that are read in parts, and folders of parts.

use std::fs;
use std::path::PathBuf;

use ftt::SparseTensor;
use ftt::io::Reader;
use ftt_mpi::mpi::topology::SimpleCommunicator;
use ftt_mpi::mpi::traits::CommunicatorCollectives;
use ftt_mpi::{Cluster, DistributedTensor, ErrorKind};
use ftt_oracle::Fill::Skewed;
use ftt_oracle::{Plain, Sample, operands};

use crate::errors::assert_fails;
use crate::{SIZES, folder, spread};

/// Rank 0 prepares the path while the others wait.
fn prepared(cluster: &Cluster, name: &str, prepare: impl FnOnce(&PathBuf)) -> PathBuf {
    let path = folder().join(name);
    SimpleCommunicator::world().barrier();
    if cluster.rank() == 0 {
        prepare(&path);
    }
    SimpleCommunicator::world().barrier();
    path
}

fn written(cluster: &Cluster, name: &str, text: &str) -> PathBuf {
    prepared(cluster, name, |path| fs::write(path, text).unwrap())
}

fn sample() -> Plain<f64> {
    operands(("ijk->", "k=2^50 *=70", &[Skewed(900)]), f64::rounding).remove(0)
}

pub fn a_file_reads_as_it_does_whole(cluster: &Cluster) {
    let lines: String = (1..300).map(|n| format!("{} {} {n}\n", 1 + n % 17, 1 + n % 5)).collect();
    let symmetric = |name, lines: &str| {
        let banner = "%%MatrixMarket matrix coordinate real symmetric";
        written(cluster, name, &format!("{banner}\n20 20 299\n{lines}"))
    };
    let lower: String = (1..300).map(|n| format!("{} {} {n}\n", 4 + n % 17, 1 + n % 4)).collect();
    let paths = [
        prepared(cluster, "a.ttx.gz", |path| ftt::io::write(path, &sample().to_sparse()).unwrap()),
        symmetric("a.mtx", &lower),
        // Only the last line shows the base and the shape.
        written(cluster, "a.tns", &format!("{lines}0 99 1")),
        written(cluster, "short.tns", "2 2 0.5"),
    ];
    for path in paths {
        let found = DistributedTensor::<f64>::read(cluster, &path).unwrap();
        assert_eq!(
            found.replicate().unwrap(),
            ftt::io::read(&path).unwrap().into_sparse().unwrap(),
            "{path:?}"
        );
    }
    let (path, summing) = (symmetric("both.mtx", &lines), Reader::new().sum_mirrors(true));
    let refused = DistributedTensor::<f64>::read(cluster, &path);
    assert_fails(cluster, refused, ErrorKind::Format, "does not agree with its mirror image");
    let found = DistributedTensor::<f64>::read_with(cluster, &summing, &path).unwrap();
    assert_eq!(found.replicate().unwrap(), summing.read(&path).unwrap().into_sparse().unwrap());

    let options = Reader::new().base(0).shape([4, 5]);
    let found =
        DistributedTensor::<f64>::read_with(cluster, &options, folder().join("short.tns")).unwrap();
    assert_eq!(
        found.replicate().unwrap(),
        SparseTensor::from_entries([4, 5], [([2, 2], 0.5)]).unwrap()
    );
}

pub fn a_bad_file_names_its_line_on_all_ranks(cluster: &Cluster) {
    let (read, lines) =
        (|path| DistributedTensor::<f64>::read(cluster, path), "1 2 3\n".repeat(500));
    let path = written(cluster, "bad.tns", &format!("{lines}1 2 x\n1 1 1\n"));
    assert_fails(cluster, read(path), ErrorKind::Format, "bad.tns, line 501: `x` is not a value");
    let path = written(
        cluster,
        "cut.mtx",
        &format!("%%MatrixMarket matrix coordinate real general\n2 2 501\n{lines}"),
    );
    assert_fails(cluster, read(path), ErrorKind::Format, "500 of the 501 entries");
    assert_fails(cluster, read(folder().join("none.tns")), ErrorKind::Io, "none.tns");
}

pub fn parts_come_back_at_another_size(cluster: &Cluster) {
    let path = folder().join("passed on");
    if cluster.size() != SIZES[0] {
        let found = DistributedTensor::<f64>::read_folder(cluster, &path).unwrap();
        assert_eq!(found.replicate().unwrap(), sample().to_sparse());
    }
    let nothing = DistributedTensor::<f64>::from_entries(cluster, [], [([], 0.0)]).unwrap();
    nothing.write_folder(&path).unwrap();
    assert_eq!(
        DistributedTensor::<f64>::read_folder(cluster, &path).unwrap().replicate().unwrap(),
        SparseTensor::zeros([])
    );
    spread(cluster, &sample()).write_folder(&path).unwrap();
    assert_eq!(fs::read_dir(&path).unwrap().count(), cluster.size() + 1);
}

fn version_1(cluster: &Cluster) -> PathBuf {
    prepared(cluster, "version 1", |path| {
        fs::create_dir_all(path).unwrap();
        for (name, text) in [
            (
                "index.txt",
                "ftt-mpi parts, version 1\ngeneration: 4\nparts: 2\nentries: 3\nshape: 2 3\n",
            ),
            ("part-4-0.tns", "# shape: 2 3\n# values: real\n1 1 0.5\n1 3 -2.0\n"),
            ("part-4-1.tns", "# shape: 2 3\n# values: real\n2 2 7.0\n"),
        ] {
            fs::write(path.join(name), text).unwrap();
        }
    })
}

pub fn a_version_1_folder_opens(cluster: &Cluster) {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/stored/version-1/ranks");
    let found = DistributedTensor::<f64>::read_folder(cluster, path).unwrap().replicate().unwrap();
    let entries = (0..40).map(|n| ([n % 7, n], n as f64 + 0.5));
    assert_eq!(found, SparseTensor::from_entries([8, 41], entries).unwrap());
}

pub fn damaged_folders_are_refused(cluster: &Cluster) {
    let path = version_1(cluster);
    let read = || DistributedTensor::<f64>::read_folder(cluster, &path);
    let tensor = read().unwrap();

    // A folder stands where the last rank's new part would go.
    let blocked = format!("version 1/part-5-{}.tns", cluster.size() - 1);
    prepared(cluster, &blocked, |path| fs::create_dir(path).unwrap());
    assert_fails(cluster, spread(cluster, &sample()).write_folder(&path), ErrorKind::Io, "part-5-");
    assert_eq!(read().unwrap().replicate().unwrap(), tensor.replicate().unwrap());
    prepared(cluster, &blocked, |path| fs::remove_dir(path).unwrap());

    written(cluster, "version 1/part-4-1.tns", "# shape: 2 3\n");
    assert_fails(
        cluster,
        read(),
        ErrorKind::Format,
        "the parts hold 2 entries, but index.txt states 3",
    );
    prepared(cluster, "version 1/part-4-1.tns", |path| fs::remove_file(path).unwrap());
    assert_fails(cluster, read(), ErrorKind::Io, "part-4-1.tns");
    written(cluster, "version 1/index.txt", "someone else's");
    assert_fails(cluster, read(), ErrorKind::Format, "does not begin with");
    assert_fails(cluster, tensor.write_folder(&path), ErrorKind::Format, "does not begin with");
}
