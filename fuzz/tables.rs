//! Any bytes give an error, or a labelled tensor that is written and read back the same. The first byte chooses the settings.

#![no_main]

use ftt::io::Table;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((settings, bytes)) = bytes.split_first() else { return };
    let mut table = Table::new([0, 1]).has_header(settings & 1 == 0);
    if settings & 2 == 0 {
        table = table.value(2);
    }
    if settings & 4 != 0 {
        table = table.share([0, 1]);
    }
    let Ok(found) = table.read_from::<i8>(bytes) else { return };
    let table = Table::new(["a", "b"]).value("x");
    let mut copy = Vec::new();
    table.write_to(&mut copy, &found.tensor, &found.labels).expect("what was read can be written");
    let table = table.labels("a", &found.labels[0]).labels("b", &found.labels[1]);
    let back = table.read_from::<i8>(&copy[..]).expect("what was written can be read");
    assert!(back.tensor == found.tensor);
});
