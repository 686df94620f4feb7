//! Any bytes, read in parts as ftt-mpi does, give an error or the tensor that the whole file gives.

#![no_main]

use ftt::__private::Part;
use ftt::SparseTensor;
use ftt::io::{self, Reader};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = &std::env::temp_dir().join(format!("ftt-fuzz-{}", std::process::id()));
    std::fs::write(path, bytes).expect("the folder is writable");
    let count = 2 + bytes.len() % 3;
    let in_parts = || -> ftt::Result<Vec<SparseTensor<f64>>> {
        let parts = (0..count).map(|index| Part::read(&Reader::new(), path, index, count));
        let parts: Vec<_> = parts.collect::<Result<_, _>>()?;
        let summaries: Vec<_> = parts.iter().map(Part::summary).collect();
        parts.into_iter().map(|part| part.finish(&summaries)).collect()
    };
    if let Ok(parts) = in_parts() {
        let whole = io::read::<f64>(path).and_then(|whole| whole.into_sparse());
        let (whole, sum) = (
            whole.expect("its parts can be read"),
            parts.iter().skip(1).fold(parts[0].clone(), |sum, part| sum + part),
        );
        assert_eq!(whole.shape(), sum.shape());
        // Duplicates are summed in another order, which may round.
        let is_exact = |part: &SparseTensor<f64>| {
            part.norm() < 1e9
                && part.map(|value| value.fract()).is_ok_and(|rest| rest.norm() == 0.0)
        };
        assert!(whole == sum || !parts.iter().all(is_exact) || !is_exact(&whole));
    }
    std::fs::remove_file(path).expect("it was just written");
});
