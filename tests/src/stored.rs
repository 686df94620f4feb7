//! What released versions have stored still opens.

#[path = "../stored/samples.rs"]
#[cfg_attr(not(feature = "interop"), expect(dead_code, reason = "serde's forms need the feature"))]
mod samples;

use std::fmt::Debug;
use std::path::{Path, PathBuf};

use ftt::io::FileScalar;

fn version_1() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("stored/version-1")
}

fn assert_open<T: FileScalar + PartialEq + Debug>(tensors: samples::Named<T>) {
    for (name, wanted) in tensors {
        for extension in samples::EXTENSIONS {
            let found =
                ftt::io::read::<T>(version_1().join(format!("{name}.{extension}"))).unwrap();
            assert_eq!(
                found.into_dense().unwrap(),
                wanted.clone().into_dense().unwrap(),
                "{name}.{extension}"
            );
        }
    }
}

#[test]
fn files_of_version_1_open() {
    assert_open(samples::reals());
    assert_open(samples::integers());
    assert_open(samples::complex());
}

#[test]
#[cfg(feature = "interop")]
fn serde_forms_of_version_1_open() {
    let text = std::fs::read_to_string(version_1().join("serde.json")).unwrap();
    assert_eq!(samples::serde_forms(), serde_json::from_str(&text).unwrap());
}
