//! The stage that finds regular files. It feeds itself the directories that it meets.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use dittoq::pipeline::{Context, TaskError};

use crate::console::say;

/// Something to look at: an argument, or a directory below one.
#[derive(Clone)]
pub struct Entry {
    /// As the user would write it.
    shown: PathBuf,
    /// The same for every way of writing it.
    real: PathBuf,
}

impl Entry {
    pub fn path(&self) -> &Path {
        &self.shown
    }
}

/// The real paths of the arguments.
///
/// A walk leaves out whatever is an argument too. So paths may overlap, with no record of visits
/// that a second run of the same task could trip over.
pub struct Roots(HashSet<PathBuf>);

impl Roots {
    /// Also gives the entries to start from: each distinct file or directory, as first written.
    pub fn of(paths: Vec<PathBuf>) -> (Self, Vec<Entry>) {
        let (mut roots, mut entries) = (HashSet::new(), Vec::new());
        for shown in paths {
            // A path that cannot be looked at goes on, to fail in the stage like any other.
            match shown.symlink_metadata() {
                Ok(found) if found.is_symlink() => {
                    say(format_args!("{shown:?}: skipped, as it is a symbolic link"));
                }
                Ok(found) if !found.is_file() && !found.is_dir() => {
                    say(format_args!(
                        "{shown:?}: skipped, as it is not a regular file"
                    ));
                }
                found => {
                    let real = found.and_then(|_| shown.canonicalize());
                    let is_new = real.as_ref().map_or(true, |it| roots.insert(it.clone()));
                    let real = real.unwrap_or_else(|_| shown.clone());
                    entries.extend(is_new.then_some(Entry { shown, real }));
                }
            }
        }
        (Self(roots), entries)
    }

    /// The regular files in `entry`, or `entry` itself if it is one.
    pub fn visit(&self, entry: Entry, cx: &Context<Entry>) -> Result<Vec<PathBuf>, TaskError> {
        if !entry.shown.symlink_metadata()?.is_dir() {
            return Ok(vec![entry.shown]);
        }
        let mut files = Vec::new();
        for child in fs::read_dir(&entry.shown)? {
            let child = child?;
            let (shown, real) = (child.path(), entry.real.join(child.file_name()));
            match child.file_type() {
                _ if self.0.contains(&real) => {}
                Ok(kind) if kind.is_file() => files.push(shown),
                Ok(kind) if !kind.is_dir() => {}
                // One whose type cannot be read fails alone, and under its own name.
                _ => cx.feed(Entry { shown, real }),
            }
        }
        Ok(files)
    }
}
