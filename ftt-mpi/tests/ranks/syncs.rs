//! Windows refuses to sync a file through a handle that only reads. In this program, Linux does too.

use std::ffi::c_int;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{fs, path::Path};

use ftt_mpi::{Cluster, DistributedTensor};

use crate::folder;

static FILES_SYNCED: AtomicUsize = AtomicUsize::new(0);

/// The standard library is linked to this one, in place of the C library's.
#[unsafe(no_mangle)]
extern "C" fn fsync(file: c_int) -> c_int {
    // SAFETY: neither call takes a pointer, and `errno` is this thread's own.
    unsafe {
        if Path::new(&format!("/proc/self/fd/{file}")).is_file() {
            if libc::fcntl(file, libc::F_GETFL) & libc::O_ACCMODE == libc::O_RDONLY {
                *libc::__errno_location() = libc::EACCES;
                return -1;
            }
            FILES_SYNCED.fetch_add(1, Relaxed);
        }
        libc::syscall(libc::SYS_fsync, file) as c_int
    }
}

pub fn a_folder_is_synced_through_handles_that_write(cluster: &Cluster) {
    let path = folder().join(format!("synced-{}", cluster.size()));
    let a = DistributedTensor::from_entries(cluster, [9], [([cluster.rank()], 1.0)]).unwrap();
    // The second replaces the first.
    for _ in 0..2 {
        FILES_SYNCED.store(0, Relaxed);
        a.write_folder(&path).unwrap();
        assert_eq!(FILES_SYNCED.load(Relaxed), if cluster.rank() == 0 { 2 } else { 1 });
    }
    let index = fs::File::open(path.join("index.txt")).unwrap();
    assert_eq!(index.sync_all().unwrap_err().raw_os_error(), Some(libc::EACCES));
}
