//! Any bytes give an error, or integrals of one number of orbitals.

#![no_main]

use ftt::io::Fcidump;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(found) = Fcidump::read_from(bytes) else { return };
    assert_eq!(found.two_electron.shape(), [found.one_electron.shape()[0]; 4]);
});
