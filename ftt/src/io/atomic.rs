//! Writing a file as opening it would, but in one step wherever a new file can stand in for the old.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Writes a file's contents. It may be called again.
type Fill<'a> = dyn FnMut(&mut dyn Write) -> Result<()> + 'a;

/// Removes the file unless it has been renamed, also if a scalar's code panics.
struct Temporary(PathBuf);

impl Drop for Temporary {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Lets `fill` write a new file beside `path`, and renames that to `path`.
pub fn replace(path: &Path, fill: &mut Fill<'_>) -> Result<()> {
    let failed = |error| Error::io(path.display(), error);
    let mut old = match OpenOptions::new().write(true).open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        opened => Some(opened.map_err(failed)?),
    };
    let metadata = old.as_ref().map(File::metadata).transpose().map_err(failed)?;
    if let Some(mut device) = old.take_if(|_| metadata.as_ref().is_some_and(|old| !old.is_file())) {
        fill(&mut device)?;
        return close(device).map_err(failed);
    }
    // Some systems replace no file that is open.
    drop(old);

    let target = behind_links(path);
    let mut attempt = || {
        let (temporary, mut file) = stand_in(&target, metadata.as_ref())?;
        if let Err(error) = fill(&mut file) {
            return Ok(Err(error));
        }
        if let Err(error) = sync(&file).and_then(|()| close(file)) {
            return Ok(Err(failed(error)));
        }
        fs::rename(&temporary.0, &target)?;
        // Another thread may take the name from now on.
        std::mem::take(&mut std::mem::ManuallyDrop::new(temporary).0);
        Ok(Ok(()))
    };
    match attempt() {
        Err(error) if metadata.is_some() && forbids_replacing(&error) => overwrite(path, fill),
        outcome => outcome.map_err(failed)?,
    }
}

fn forbids_replacing(error: &io::Error) -> bool {
    use ErrorKind::{
        CrossesDevices, InvalidInput, PermissionDenied, ReadOnlyFilesystem, ResourceBusy,
        Unsupported,
    };
    let kind = error.kind();
    matches!(
        kind,
        CrossesDevices
            | InvalidInput
            | PermissionDenied
            | ReadOnlyFilesystem
            | ResourceBusy
            | Unsupported
    )
}

fn overwrite(path: &Path, fill: &mut Fill<'_>) -> Result<()> {
    let failed = |error| Error::io(path.display(), error);
    // A tensor that does not fit the format must not cost the old file.
    fill(&mut io::sink())?;
    let mut file = File::create(path).map_err(failed)?;
    // A table that is cut short could be read as a whole one.
    fill(&mut file)
        .and_then(|()| sync(&file).map_err(failed))
        .inspect_err(|_| _ = file.set_len(0))?;
    close(file).map_err(failed)
}

/// Where `path` leads, whether or not a file is there.
fn behind_links(path: &Path) -> PathBuf {
    // Opening has refused a circle, but one may have been made since.
    const MOST_LINKS: usize = 64;
    let next = |link: &PathBuf| Some(link.with_file_name("").join(fs::read_link(link).ok()?));
    let links = std::iter::successors(Some(path.to_owned()), next);
    links.take(MOST_LINKS).last().expect("it starts with one")
}

/// An empty file beside `target`, with the owner, group and permissions of the `old` one.
fn stand_in(target: &Path, old: Option<&Metadata>) -> io::Result<(Temporary, File)> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    if let Some(old) = old {
        use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
        if old.nlink() != 1 {
            return Err(ErrorKind::Unsupported.into());
        }
        // Nobody else may open it before it has the old permissions.
        options.mode(0o600);
    }
    let create = |attempt: u32| {
        let name = target.with_file_name(format!(".ftt-{}-{attempt}.tmp", std::process::id()));
        options.open(&name).map(|file| (Temporary(name), file))
    };
    let is_taken = |outcome: &io::Result<_>| {
        outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::AlreadyExists)
    };
    let (temporary, file) =
        (0..).map(create).find(|outcome| !is_taken(outcome)).expect("endless")?;
    if let Some(old) = old {
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            let new = file.metadata()?;
            if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
                fchown(&file, Some(old.uid()), Some(old.gid()))?;
            }
        }
        file.set_permissions(old.permissions())?;
    }
    Ok((temporary, file))
}

/// Waits for the disk, if the file system can.
fn sync(file: &File) -> io::Result<()> {
    let is_unable = |error: &io::Error| {
        matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
    };
    file.sync_all().or_else(|error| if is_unable(&error) { Ok(()) } else { Err(error) })
}

/// Dropping a file ignores the error with which a network file system may report a failed write.
#[cfg(target_os = "linux")]
fn close(file: File) -> io::Result<()> {
    // SAFETY: the file has given up its descriptor, so nothing else uses or closes it.
    let status = unsafe { libc::close(std::os::fd::IntoRawFd::into_raw_fd(file)) };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(not(target_os = "linux"))]
fn close(_: File) -> io::Result<()> {
    Ok(())
}
