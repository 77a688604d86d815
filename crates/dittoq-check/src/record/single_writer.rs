//! An atomic snapshot made of reads and writes, with one writer for each component and any number
//! of scanners (Afek, Attiya, Dolev, Gafni, Merritt and Shavit, 1993).
//!
//! A component is a log of entries and a register. The register holds the number of entries that
//! are published, and so points to the latest one. A *view* holds that number for every component.
//!
//! - An update scans, appends an entry with its value and that view, and writes the register. It
//!   takes effect at the write.
//! - A scan reads all the registers until two passes in a row agree. It takes effect between them.
//! - A scan that sees one component advance twice returns the view in that component's latest
//!   entry instead. That view was scanned after the first advance and before the second, so within
//!   this scan. With `n` components this ends a scan after `n + 2` passes at most.
//!
//! An entry is complete before a register points to it, and never changes. All entries are freed
//! with the snapshot.

use std::mem;

use crossbeam_utils::CachePadded;
use dittoq_core::sync::MODEL;
use dittoq_core::sync::atomic::AtomicUsize;
use dittoq_core::sync::atomic::Ordering::SeqCst;

use super::log::Log;

/// How many entries each component had at one instant.
pub(super) type View = Box<[usize]>;

pub(super) struct Entry<T> {
    pub value: T,
    /// What the writer scanned just before it published this entry.
    pub view: View,
}

/// The published proof assumes sequential consistency, so every access is `SeqCst`.
struct Register(AtomicUsize);

impl Register {
    fn read(&self) -> usize {
        #[cfg(test)]
        super::scheduler::step();
        // Loom takes a `SeqCst` load for an acquire, and so would try outcomes that the language
        // forbids. Adding zero is the same read, and one that loom models exactly.
        if MODEL {
            return self.0.fetch_add(0, SeqCst);
        }
        self.0.load(SeqCst)
    }

    fn write(&self, count: usize) {
        #[cfg(test)]
        super::scheduler::step();
        // Loom does not order a plain store against the additions above, and lets one undo it.
        if MODEL {
            self.0.swap(count, SeqCst);
            return;
        }
        self.0.store(count, SeqCst);
    }
}

struct Component<T> {
    published: CachePadded<Register>,
    entries: Log<Entry<T>>,
}

pub(super) struct SingleWriterSnapshot<T> {
    components: Box<[Component<T>]>,
}

impl<T> SingleWriterSnapshot<T> {
    pub fn new(components: usize) -> Self {
        let component = |_| Component {
            published: CachePadded::new(Register(AtomicUsize::new(0))),
            entries: Log::new(),
        };
        Self {
            components: (0..components).map(component).collect(),
        }
    }

    /// Publishes `value` with the view of a new scan. Updates of one component must not overlap.
    pub fn update(&self, component: usize, value: T) {
        let view = self.scan();
        let count = view[component] + 1;
        let Component { published, entries } = &self.components[component];
        entries.push(Entry { value, view });
        published.write(count);
    }

    pub fn scan(&self) -> View {
        let read = |component: &Component<T>| component.published.read();
        let first: View = self.components.iter().map(read).collect();
        let mut view = first.clone();
        loop {
            let mut is_unchanged = true;
            for (index, component) in self.components.iter().enumerate() {
                let count = read(component);
                if count >= first[index] + 2 {
                    let latest = component.entries.get(count - 1);
                    return latest.expect("it is published").view.clone();
                }
                is_unchanged &= mem::replace(&mut view[index], count) == count;
            }
            if is_unchanged {
                return view;
            }
        }
    }

    /// Returns the entries of one component that `view` reaches, oldest first.
    pub fn entries(&self, view: &View, component: usize) -> impl Iterator<Item = &Entry<T>> {
        let entries = self.components[component].entries.iter();
        entries.take(view[component])
    }
}
