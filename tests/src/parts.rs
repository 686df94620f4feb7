//! A file's parts sum to the whole, and are refused as it is.

use std::path::Path;

use ftt::__private::Part;
use ftt::io::Reader;
use ftt::{SparseTensor, Tensor};

use crate::support::message;

pub fn read_parts(path: &Path, count: usize) -> ftt::Result<Vec<SparseTensor<f64>>> {
    let parts = (0..count).map(|index| Part::<f64>::read(&Reader::new(), path, index, count));
    let parts: Vec<_> = parts.collect::<Result<_, _>>()?;
    let summaries: Vec<_> = parts.iter().map(|part| part.summary()).collect();
    parts.into_iter().map(|part| part.finish(&summaries)).collect()
}

fn spellings(text: &str) -> [Vec<u8>; 5] {
    let wide = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes);
    let narrow = [
        text.to_owned(),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        format!("\u{feff}{}", text.trim_end()),
    ];
    let [a, b, c, d] = narrow.map(String::into_bytes);
    [a, b, c, d, wide.collect()]
}

#[test]
fn any_number_of_parts_gives_what_the_whole_file_gives() {
    let lines: String =
        (1..=12).map(|n| format!("{} {} {n}\n", 1 + n * n % 7, 1 + n % 5)).collect();
    let banner = "%%MatrixMarket matrix coordinate real";
    let texts = [
        (true, lines.clone()),
        (true, format!("# note\ni j value\n{lines}\n# more\n0 40 1\n")),
        (true, format!("2 12\n8 8\n{lines}")),
        (true, format!("2\n8 8\n{lines}0 0 1\n")),
        (true, format!("{banner} skew-symmetric\n% note\n9 9 3\n2 1 1\n3 4 2\n9 2 3\n")),
        (true, format!("{banner} symmetric\n3 3 5\n2 1 1\n3 1 2\n2 2 3\n1 3 2\n1 2 1\n")),
        (false, format!("{banner} symmetric\n3 3 3\n2 1 1\n3 1 2\n1 2 1\n")),
        (true, format!("{banner} general\n9 9 12\n{lines}")),
        (true, "# FromNodeId ToNodeId\n1 2\n3 0\n1 7\n".to_owned()),
        (true, ",i,j,x\n0,1,2,0.5\n1,3,1,1.5\n2,2,2,7\n".to_owned()),
        (true, format!("{banner} general\n9 9 0\n")),
        (true, "1 1 1\n".to_owned()),
        (false, format!("{lines}1 1 x\n{lines}")),
        (false, format!("1 1 1\n1 1 x\n{lines}")),
        (false, format!("{banner} general\n9 9 13\n{lines}")),
        (false, format!("{banner} general\n9 9 13\n{lines}10 1 1\n")),
        (false, format!("5 5 12\n{lines}")),
    ];
    let folder = tempfile::tempdir().unwrap();
    let path = &folder.path().join("a");
    for (is_valid, text) in texts {
        for bytes in spellings(&text) {
            std::fs::write(path, bytes).unwrap();
            let whole = ftt::io::read::<f64>(path)
                .and_then(|tensor| tensor.into_sparse())
                .map_err(|error| error.to_string());
            assert_eq!(whole.is_ok(), is_valid, "{text}");
            for count in [1, 2, 3, 7, 150] {
                let sum = read_parts(path, count)
                    .map(|parts| parts.into_iter().reduce(|a, b| a + b).unwrap());
                assert_eq!(sum.map_err(|error| error.to_string()), whole, "{count} of {text}");
            }
        }
    }
}

#[test]
fn parts_are_about_equal_even_in_a_gzipped_file() {
    let folder = tempfile::tempdir().unwrap();
    let whole = SparseTensor::from_fn([500, 500], |at| (at[0] + at[1] + 1) as f64).unwrap();
    for name in ["a.tns", "a.mtx.gz"] {
        ftt::io::write(folder.path().join(name), &whole).unwrap();
        let parts = read_parts(&folder.path().join(name), 3).unwrap();
        assert!(parts.iter().all(|part| part.nnz() > whole.nnz() / 4), "{name}");
        assert_eq!(&parts[0] + &parts[1] + &parts[2], whole);
    }
}

#[test]
fn what_only_all_parts_show_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (path, lines) = (&folder.path().join("a"), "1 2 3\n".repeat(20));
    for (text, cause) in [
        (
            format!("2\n4 4\n0 1 1\n{lines}4 1 1\n"),
            "line 24: an index is out of range, since the file holds an index 0",
        ),
        (format!("2 19\n4 4\n{lines}"), "it has 20 entries, but the header states 19"),
        (
            "%%MatrixMarket matrix array real general\n1 1\n1\n".to_owned(),
            "only a file of coordinates",
        ),
    ] {
        std::fs::write(path, text).unwrap();
        assert!(message(read_parts(path, 3)).contains(cause), "{cause}");
    }
    std::fs::write(path, lines).unwrap();
    let part = |index| Part::<f64>::read(&Reader::new(), path, index, 2);
    assert_eq!(message(part(2)), "there is no part 2 of 2; they count from 0");
    assert!(
        message(part(0).unwrap().finish([part(0).unwrap().summary()]))
            .ends_with("it has 2 parts, but the summaries number 1")
    );
    let first = part(0).unwrap();
    std::fs::write(path, "1 2 3\n".repeat(21)).unwrap();
    let summaries = [first.summary(), part(1).unwrap().summary()];
    assert!(message(first.finish(summaries)).ends_with("from another version of it"));
    assert!(
        message(read_parts(folder.path(), 2)).ends_with("only a regular file can be read in parts")
    );
}
