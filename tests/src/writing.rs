//! Writing by path behaves as opening the file would, and a failure leaves nothing that looks whole.

use std::fs::{self, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ftt::io::Format;
use ftt::{ErrorKind, SparseTensor, Tensor};

use crate::support::sparse;

fn write(path: &Path, value: f64) -> ftt::Result<()> {
    ftt::io::write(path, &sparse([1], &[value]))
}

fn value_in(path: &Path) -> f64 {
    ftt::io::read::<f64>(path).unwrap().get([0]).unwrap()
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

#[test]
fn links_lead_to_the_new_contents() {
    let folder = tempfile::tempdir().unwrap();
    let [link, between, file, twin] =
        ["link.tns", "between", "file", "twin"].map(|name| folder.path().join(name));
    symlink("between", &link).and_then(|()| symlink(&file, &between)).unwrap();
    write(&link, 1.0).unwrap();
    assert_eq!((value_in(&file), link.is_symlink(), between.is_symlink()), (1.0, true, true));
    fs::hard_link(&file, &twin).unwrap();
    write(&link, 2.0).unwrap();
    assert_eq!([value_in(&file), value_in(&twin)], [2.0; 2]);
    assert_eq!(folder.path().read_dir().unwrap().count(), 4);
}

#[test]
fn a_tensor_that_does_not_fit_leaves_a_file_that_would_be_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.npz");
    write(&path, 1.0).unwrap();
    fs::hard_link(&path, folder.path().join("twin")).unwrap();
    assert!(ftt::io::write(&path, &SparseTensor::<f64>::zeros([usize::MAX])).is_err());
    assert_eq!(value_in(&path), 1.0);
}

#[test]
fn permissions_count_and_stay() {
    let folder = tempfile::tempdir().unwrap();
    let path = &folder.path().join("a.tns");
    write(path, 1.0).unwrap();
    // Only the superuser can give a file away, and it may write any.
    _ = chown(path, Some(4321), Some(8765));
    set_mode(path, 0o640);
    let rights = || path.metadata().map(|file| (file.uid(), file.gid(), file.mode())).unwrap();
    let before = rights();
    write(path, 2.0).unwrap();
    assert_eq!((value_in(path), rights()), (2.0, before));

    set_mode(folder.path(), 0o555);
    write(path, 3.0).unwrap();
    set_mode(folder.path(), 0o755);
    assert_eq!(value_in(path), 3.0);

    set_mode(path, 0o444);
    let may_write = OpenOptions::new().write(true).open(path).is_ok();
    let outcome = write(path, 4.0).map_err(|error| error.kind());
    assert_eq!(
        (outcome, value_in(path)),
        if may_write { (Ok(()), 4.0) } else { (Err(ErrorKind::Io), 3.0) }
    );
}

/// Fails once, when it has taken `room` bytes, and then takes all again.
struct Faltering {
    bytes: Vec<u8>,
    room: Option<usize>,
}

impl Write for Faltering {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.room.take_if(|room| self.bytes.len() + bytes.len() > *room) {
            Some(_) => Err(io::Error::other("no room")),
            None => self.bytes.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_failed_archive_is_not_finished() {
    let large = SparseTensor::from_fn([9000], |at| (at[0] as f64).sin()).unwrap();
    let too_long = SparseTensor::zeros([usize::MAX]);
    for (tensor, room) in
        [(&large, Some(0)), (&large, Some(30_000)), (&large, Some(80_000)), (&too_long, None)]
    {
        let mut stream = Faltering { bytes: Vec::new(), room };
        assert!(ftt::io::write_to(&mut stream, Format::Npz, tensor).is_err());
        assert!(zip::ZipArchive::new(io::Cursor::new(stream.bytes)).is_err(), "{room:?}");
    }
}

#[test]
fn a_failed_archive_prints_nothing() {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.args(["a_failed_archive_is_not_finished", "--nocapture"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"));
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
}

#[test]
fn a_cancelled_write_leaves_the_old_file() {
    let (folder, large) = (tempfile::tempdir().unwrap(), sparse([200_000], &[0.5; 200_000]));
    for name in ["a.tns", "a.tns.gz", "a.npy", "a.npz"] {
        let (path, asked) = (folder.path().join(name), AtomicUsize::new(0));
        write(&path, 1.0).unwrap();
        let after_a_while = move || asked.fetch_add(1, Relaxed) > 3;
        let error = ftt::cancellable(after_a_while, || ftt::io::write(&path, &large)).unwrap_err();
        assert_eq!((error.kind(), value_in(&path)), (ErrorKind::Cancelled, 1.0));
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 4);
}

#[test]
fn what_cannot_fail_is_not_cancelled() {
    let mut tensor = sparse([200_000], &[0.5; 200_000]);
    let doubled = ftt::cancellable(
        || true,
        || {
            tensor.values_mut()[199_999] = 0.0;
            &tensor + &tensor * 1.0
        },
    );
    assert_eq!((doubled.nnz(), doubled.get([7])), (199_999, Some(1.0)));
}

#[test]
fn only_the_innermost_cancellable_is_asked() {
    let write = || ftt::io::write_to(Vec::new(), ftt::io::Format::Tns, &sparse([1], &[0.5]));
    assert!(ftt::cancellable(|| true, || ftt::cancellable(|| false, write)).is_ok());
    let error = ftt::cancellable(|| false, || ftt::cancellable(|| true, write)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled);
}
