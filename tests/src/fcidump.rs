//! Molecular integrals.

use ftt::Tensor;
use ftt::io::Fcidump;

use crate::support::{dense, message};

const INTEGRALS: &str =
    "0.67 1 1 1 1\n0.18 2 1 2 1\n0.66 2 2 1 1\n-1.25 1 1 0 0\n0.5 2 1 0 0\n0.71 0 0 0 0\n";

#[test]
fn each_programs_form_gives_the_same_integrals() {
    let four_fold = "6.7D-01 1 1 1 1\n0.18 1 2 2 1\n0.66 1 1 2 2\n0.6600000000001 2 2 1 1\n-1.25 1 1 0 0\n.5 1 2 0 0\n-0.6 1 0 0 0\n0.71 0 0 0 0";
    for text in [
        format!(" &FCI NORB=  2,NELEC= 3,MS2=1,\n  ORBSYM=1,5,\n  ISYM=1,\n &END\n{INTEGRALS}"),
        format!("&fci\r\nnorb = 2,\r\nnelec=3 ! odd\r\nms2=1, uhf=.false.,\r\n/\r\n{INTEGRALS}"),
        format!("$FCI NORB=2 NELEC=3 MS2=1 IUHF=0 $END\n{four_fold}"),
    ] {
        let molecule = Fcidump::read_from(text.as_bytes()).unwrap();
        assert_eq!((molecule.electrons, molecule.twice_spin, molecule.core_energy), (3, 1, 0.71));
        assert_eq!(molecule.one_electron, dense([2, 2], &[-1.25, 0.5, 0.5, 0.0]));
        let cells =
            [0.67, 0.0, 0.0, 0.66, 0.0, 0.18, 0.18, 0.0, 0.0, 0.18, 0.18, 0.0, 0.66, 0.0, 0.0, 0.0];
        assert_eq!(molecule.two_electron.to_dense().unwrap(), dense([2; 4], &cells));
    }
}

#[test]
fn what_would_be_misread_is_refused() {
    let header = "&FCI NORB=2,NELEC=2 &END\n";
    for (text, wanted) in [
        (
            format!("&FCI NORB=2,NELEC=2,UHF=.TRUE. &END\n{INTEGRALS}"),
            "unrestricted orbitals cannot be read",
        ),
        (format!("&FCI NELEC=2 &END\n{INTEGRALS}"), "the header has no `NORB`"),
        (format!("&FCI NORB=2,NELEC=2\n{INTEGRALS}"), "there is no header"),
        (INTEGRALS.to_owned(), "line 1: an FCIDUMP file begins with `&FCI`"),
        (
            format!("{header}{INTEGRALS}0.2 1 2 1 2\n"),
            "line 8: an earlier line gives this integral as 0.18",
        ),
        (format!("{header}0.5 1 1 1 1\n"), "is the file cut short?"),
        (format!("{header}0.5 3 1 1 1\n"), "line 2: there is no orbital 3 among 2"),
        (format!("{header}0.5 0 1 0 1\n"), "orbitals count from 1"),
        (format!("{header}0.5 1 1 1 0\n"), "orbitals count from 1"),
        (format!("{header}0.5 0.1 1 1 1 1\n"), "a line needs a real number and four orbitals"),
    ] {
        let message = message(Fcidump::read_from(text.as_bytes()));
        assert!(message.contains(wanted), "{message}");
    }
}

#[test]
fn a_file_is_read_by_its_path() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("FCIDUMP");
    assert!(message(Fcidump::read(&path)).contains("FCIDUMP"));
    std::fs::write(&path, format!("&FCI NORB=2,NELEC=2 &END\n{INTEGRALS}")).unwrap();
    assert_eq!(Fcidump::read(&path).unwrap().one_electron, dense([2, 2], &[-1.25, 0.5, 0.5, 0.0]));
}
