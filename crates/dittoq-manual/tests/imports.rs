//! The imports of every crate point one way, as ARCHITECTURE.md says.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::slice;

use syn::visit::{self, Visit};
use syn::{Ident, ItemMod, ItemUse, UseTree, Visibility};

/// The names in a path, such as `["crate", "channel", "Sender"]`.
type Names = Vec<String>;

/// For each module, by its path from the crate's root, the modules whose items it uses.
type Imports = BTreeMap<Names, BTreeSet<Names>>;

/// What one file declares and mentions, apart from its tests.
#[derive(Default)]
struct Source {
    children: Vec<String>,
    /// The path that each `use` binds to a name.
    uses: BTreeMap<String, Names>,
    paths: Vec<Names>,
}

impl Source {
    fn add_use(&mut self, mut path: Names, tree: &UseTree) {
        let mut bind = |ident: &Ident, rename: Option<&Ident>| {
            path.extend((ident != "self").then(|| ident.to_string()));
            let name = rename.map_or(path[path.len() - 1].clone(), Ident::to_string);
            self.uses.insert(name, path.clone());
            self.paths.push(path.clone());
        };
        match tree {
            UseTree::Name(it) => bind(&it.ident, None),
            UseTree::Rename(it) => bind(&it.ident, Some(&it.rename)),
            UseTree::Glob(_) => self.paths.push(path),
            UseTree::Group(it) => (it.items.iter()).for_each(|it| self.add_use(path.clone(), it)),
            UseTree::Path(it) => {
                path.push(it.ident.to_string());
                self.add_use(path, &it.tree);
            }
        }
    }
}

impl Visit<'_> for Source {
    /// Modules that are written inline are tests, or hold only a few lines.
    fn visit_item_mod(&mut self, item: &ItemMod) {
        if item.content.is_none() && !item.ident.to_string().ends_with("tests") {
            self.children.push(item.ident.to_string());
        }
    }

    /// A re-export is no import, unless the file also mentions its name.
    fn visit_item_use(&mut self, item: &ItemUse) {
        let known = self.paths.len();
        self.add_use(Vec::new(), &item.tree);
        if !matches!(item.vis, Visibility::Inherited) {
            self.paths.truncate(known);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let names = Names::from_iter(path.segments.iter().map(|it| it.ident.to_string()));
        // A lone name that is also that of a module is a variable or a function.
        if names.len() > 1 || !self.children.contains(&names[0]) {
            self.paths.push(names);
        }
        visit::visit_path(self, path);
    }

    /// The path in `pub(super)` imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}
}

#[derive(Default)]
struct Crate(BTreeMap<Names, Source>);

impl Crate {
    /// Reads `module` from `file`, and its children from `folder`.
    fn read(&mut self, module: Names, file: &Path, folder: &Path) {
        let mut source = Source::default();
        source.visit_file(&syn::parse_file(&fs::read_to_string(file).unwrap()).unwrap());
        for child in &source.children {
            let folder = folder.join(child);
            let files = [folder.with_extension("rs"), folder.join("mod.rs")];
            let file = files.iter().find(|it| it.exists()).unwrap();
            self.read(
                [&module[..], slice::from_ref(child)].concat(),
                file,
                &folder,
            );
        }
        self.0.insert(module, source);
    }

    /// Returns the module that defines what `path` names in `from`, following re-exports. A path
    /// into another crate gives the last module of this one that it passed.
    fn resolve(&self, from: &Names, path: &[String]) -> Names {
        let mut module = from.clone();
        for (index, name) in path.iter().enumerate() {
            let source = &self.0[&module];
            match (name.as_str(), source.uses.get(name)) {
                ("crate", _) => module.clear(),
                ("super", _) => drop(module.pop()),
                ("self", _) => {}
                _ if source.children.contains(name) => module.push(name.clone()),
                (_, Some(target)) if target[0] != *name => {
                    return self.resolve(&module, &[target, &path[index + 1..]].concat());
                }
                _ => break,
            }
        }
        module
    }
}

fn crates() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("")
}

fn imports(name: &str) -> Imports {
    let (mut parsed, folder) = (Crate::default(), crates().join(name).join("src"));
    let roots = ["main.rs", "lib.rs"].map(|it| folder.join(it));
    if let Some(root) = roots.iter().find(|it| it.exists()) {
        parsed.read(Vec::new(), root, &folder);
    }
    let of_module = |(module, source): (&Names, &Source)| {
        let targets = source.paths.iter().map(|path| parsed.resolve(module, path));
        (module.clone(), targets.filter(|it| it != module).collect())
    };
    parsed.0.iter().map(of_module).collect()
}

fn leads_to(imports: &Imports, from: &Names, to: &Names) -> bool {
    let (mut seen, mut next) = (BTreeSet::new(), vec![from]);
    while let Some(module) = next.pop() {
        next.extend(imports[module].iter().filter(|it| seen.insert(*it)));
    }
    seen.contains(to)
}

/// Returns a line for each import that lies on a circle.
fn circles(imports: &Imports) -> Vec<String> {
    let mut lines = Vec::new();
    for (module, targets) in imports {
        for target in targets.iter().filter(|it| leads_to(imports, it, module)) {
            lines.push(format!("{} -> {}", module.join("::"), target.join("::")));
        }
    }
    lines
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let (mut found, mut count) = (BTreeMap::new(), 0);
    for entry in fs::read_dir(crates()).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let imports = imports(&name);
        count += imports.values().flatten().count();
        found.insert(name, circles(&imports));
    }
    assert!(count > 1000, "only {count} imports were understood");
    found.retain(|_, lines| !lines.is_empty());
    assert!(found.is_empty(), "{found:#?}");
}

/// Checks that each child of `parent` in `layers` imports none of those before it.
fn assert_layered(parent: &[&str], layers: &[&str]) {
    let layer = |module: &Names| {
        let (above, rest) = module.split_at_checked(parent.len())?;
        let name = rest.first().filter(|_| above == parent)?;
        layers.iter().position(|it| it == name)
    };
    let imports = imports("dittoq");
    let present = BTreeSet::from_iter(imports.keys().filter_map(layer));
    assert_eq!(present.len(), layers.len());
    for (module, targets) in &imports {
        for target in targets {
            if let (Some(from), Some(to)) = (layer(module), layer(target)) {
                assert!(from <= to, "{module:?} imports {target:?}");
            }
        }
    }
}

#[test]
fn no_layer_of_a_pipeline_imports_a_higher_one() {
    let layers = [
        "api", "runtime", "queue", "durable", "policy", "backend", "task",
    ];
    assert_layered(&["pipeline"], &layers);
}

#[test]
fn no_module_of_dittoq_imports_a_higher_one() {
    assert_layered(&[], &["pipeline", "metrics", "config", "channel", "audit"]);
}
