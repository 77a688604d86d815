//! Finds and starts a program by the rules of `execvp`, which `posix_spawn` does not follow.

use std::ffi::{CStr, CString, OsStr, OsString};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use anyhow::bail;
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::spawn::{PosixSpawnAttr, PosixSpawnFileActions, PosixSpawnFlags, posix_spawn};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::stat::Mode;
use rustix::fs::Access;
use rustix::process::Pid;

/// The shell that runs an executable file with no `#!` line.
const SHELL: &CStr = c"/bin/sh";

/// Returns the first executable file that `name` refers to.
pub fn locate(name: &OsStr) -> anyhow::Result<PathBuf> {
    let is_program =
        |path: &PathBuf| path.is_file() && rustix::fs::access(path, Access::EXEC_OK).is_ok();
    if let Some(program) = candidates(name).into_iter().find(is_program) {
        return Ok(program);
    }
    if let Some(other) = candidates(name).into_iter().find(|it| it.exists())
        && !name.is_empty()
    {
        bail!("{other:?} is not an executable file");
    }
    let searched = if is_path(name) { "" } else { " in PATH" };
    let hint = match name.as_bytes().contains(&b' ') {
        true => "; no shell splits it, so give each word as an argument of its own",
        false => "",
    };
    bail!("command not found{searched}: {name:?}{hint}")
}

fn is_path(name: &OsStr) -> bool {
    name.as_bytes().contains(&b'/')
}

/// Returns the files that `name` may refer to, in the order in which they are tried.
fn candidates(name: &OsStr) -> Vec<PathBuf> {
    if is_path(name) {
        return vec![name.into()];
    }
    let folders = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    // An empty entry of PATH gives the bare name, which is the file in the current folder.
    Vec::from_iter(std::env::split_paths(&folders).map(|folder| folder.join(name)))
}

/// Starts the command `words` as the leader of a new process group, with `/dev/null` as its input.
///
/// The program `located` is tried first, which saves a search of PATH for each job.
pub fn spawn(
    located: Option<&Path>,
    words: &[OsString],
    [stdout, stderr]: [BorrowedFd<'_>; 2],
    mask: &SigSet,
) -> io::Result<Pid> {
    let mut files = PosixSpawnFileActions::init()?;
    files.add_open(0, c"/dev/null", OFlag::O_RDONLY, Mode::empty())?;
    files.add_dup2(stdout.as_raw_fd(), 1)?;
    files.add_dup2(stderr.as_raw_fd(), 2)?;
    let mut attributes = PosixSpawnAttr::init()?;
    attributes.set_flags(
        PosixSpawnFlags::POSIX_SPAWN_SETPGROUP
            | PosixSpawnFlags::POSIX_SPAWN_SETSIGDEF
            | PosixSpawnFlags::POSIX_SPAWN_SETSIGMASK,
    )?;
    // Every Rust program ignores SIGPIPE, and its jobs must not inherit that.
    attributes.set_sigdefault(&Signal::SIGPIPE.into())?;
    attributes.set_sigmask(mask)?;

    let arguments = words.iter().map(|word| CString::new(word.as_bytes()));
    let arguments = arguments.collect::<Result<Vec<_>, _>>()?;
    let start = |path: &Path| {
        let id = match posix_spawn(path, &files, &attributes, &arguments, &ENVIRONMENT) {
            Err(Errno::ENOEXEC) => {
                let script = CString::new(path.as_os_str().as_bytes()).or(Err(Errno::EINVAL))?;
                let rest = arguments[1..].iter().map(CString::as_c_str);
                let arguments = Vec::from_iter([SHELL, &script].into_iter().chain(rest));
                posix_spawn(SHELL, &files, &attributes, &arguments, &ENVIRONMENT)
            }
            started => started,
        }?;
        Ok(Pid::from_raw(id.as_raw()).expect("a child's id is positive"))
    };

    let search = std::iter::once_with(|| candidates(&words[0])).flatten();
    let mut last_error = io::Error::from(Errno::ENOENT);
    for path in (located.map(Path::to_owned).into_iter()).chain(search.filter(|it| it.exists())) {
        match start(&path) {
            Ok(id) => return Ok(id),
            Err(Errno::ENOENT) if path.exists() => {
                let message = format!("the interpreter that {path:?} names does not exist");
                last_error = io::Error::new(io::ErrorKind::NotFound, message);
            }
            Err(error @ (Errno::ENOENT | Errno::ENOTDIR | Errno::EACCES)) => {
                last_error = error.into()
            }
            Err(error) => return Err(error.into()),
        }
    }
    Err(last_error)
}

/// The environment variables that every job inherits, each as `NAME=value`.
pub static ENVIRONMENT: LazyLock<Vec<CString>> = LazyLock::new(|| {
    let entry = |(name, value): (OsString, OsString)| {
        CString::new([name.into_vec(), value.into_vec()].join(&b'=')).ok()
    };
    std::env::vars_os().filter_map(entry).collect()
});
