//! Tables with labels.

use ftt::io::{Labeled, Labels, Table};
use ftt::{ErrorKind, SparseTensor, Tensor};
use proptest::prelude::*;

use crate::support::message;

fn rows(table: &Labeled<f64>) -> Vec<(Vec<&str>, f64)> {
    let labels = |at: &[usize]| {
        at.iter().zip(&table.labels).map(|(&coord, labels)| &labels[coord]).collect()
    };
    table.tensor.entries().map(|(at, value)| (labels(&at), value)).collect()
}

fn ratings() -> Table {
    Table::new(["user", "item"]).value("rating")
}

#[test]
fn a_table_reads_alike_however_it_was_saved() {
    let wanted =
        [(vec!["u7", "lamp"], 4.0), (vec!["u7", "desk, oak"], 3.5), (vec!["u2", "lamp"], 5.0)];
    for text in [
        "user,item,rating,time\nu7,lamp,4,1\nu2,lamp,5,2\nu7,\"desk, oak\",3.5,3",
        "\u{feff}rating;item;user\r\n4;lamp;u7\r\n;;\r\n5;lamp;u2\r\n1.5;desk, oak;u7\r\n2;desk, oak;u7\r\n\r\n",
        "sep=|\nUSER|Item|rating\nu7|lamp|4\nu2|lamp|5\nu7|desk, oak|3.5\n",
        "# ratings\n# user\titem\trating\nu7\tlamp\t4\n# more\nu2\tlamp\t5e0\nu7\tdesk, oak\t3.5\n",
        "user  item\trating\n u7  lamp 4 # first\n% \"\nu2\tlamp   5\nu7 \"desk, oak\" 3.5\n",
        "user ; item ; rating\nu7 ; lamp ; 4\nu2 ; lamp ; 5\nu7 ; desk, oak ; 3.5\n",
    ] {
        assert_eq!(rows(&ratings().read_from(text.as_bytes()).unwrap()), wanted, "{text}");
    }
}

#[test]
fn sparse_ids_ascend_and_may_be_shared() {
    let edges = Table::new([0, 1]).share([0, 1]);
    let graph = edges
        .read_from::<f64>(&b"# Nodes: 3\n900000000000000000000\t7\n7\t10\n7\t10\n"[..])
        .unwrap();
    assert_eq!(
        graph.labels,
        [(); 2].map(|()| Labels::from_iter(["7", "10", "900000000000000000000"]))
    );
    assert_eq!(
        graph.tensor,
        SparseTensor::from_entries([3, 3], [([0, 1], 2.0), ([2, 0], 1.0)]).unwrap()
    );

    let tags = edges.read_from::<f64>(&b"#a,#b\n#b,c\n"[..]).unwrap();
    assert_eq!(rows(&tags), [(vec!["#a", "#b"], 1.0), (vec!["#b", "c"], 1.0)]);
    assert!(message(edges.read_from::<f64>(&b"a;1,5\n"[..])).contains("`Table::delimiter`"));
    let divided = Table::new([0, 1]).delimiter(b';').read_from::<f64>(&b"a;1,5\n"[..]);
    assert_eq!(rows(&divided.unwrap()), [(vec!["a", "1,5"], 1.0)]);
    let named =
        Table::new(["from", "to"]).read_from::<f64>(&b"# from,to\n# drawn, in 2024\n1,2\n"[..]);
    assert_eq!(rows(&named.unwrap()), [(vec!["1", "2"], 1.0)]);
    let headed = &b"from to\n1 2\n"[..];
    assert!(message(edges.read_from::<f64>(headed)).contains("`Table::has_header`"));
    assert_eq!(edges.has_header(true).read_from::<f64>(headed).unwrap().tensor.shape(), [2, 2]);
    let of_names = Table::new([2, 1, 0]).read_from::<f64>(&b"Source,Target,kind\nann,bo,x\n"[..]);
    assert!(message(of_names).contains("`Table::has_header`"));
}

#[test]
fn what_would_give_another_graph_is_refused() {
    for banner in ["%%MatrixMarket", "%MatrixMarket", "\n%% matrixmarket", "\"%%MatrixMarket"] {
        let matrix = format!("{banner} matrix coordinate real general\n9 9 1\n1 2 0.5\n");
        let read = Table::new([0, 1]).read_from::<f64>(matrix.as_bytes());
        assert!(message(read).contains("`io::read`"), "{banner}");
    }
    let apart = Table::new([0, 1]).share([0]).share([1]).read_from::<f64>(&b"1 2\n"[..]);
    assert!(message(apart).contains("in one `share`"));
}

#[test]
fn a_table_may_begin_with_a_word_of_the_banner() {
    for (text, entries) in [
        ("matrixmarket_id,matrix\n1,a\n", 2),
        ("MatrixMarket SuiteSparse\n", 1),
        ("% MatrixMarket edges\n1 2\n", 1),
    ] {
        let read = Table::new([0, 1]).has_header(false).read_from::<f64>(text.as_bytes());
        assert_eq!(read.unwrap().tensor.nnz(), entries, "{text}");
    }
}

#[test]
fn the_other_readers_and_writers_point_to_tables() {
    let text = &b"user,item,rating\nann,lamp,4\n"[..];
    assert!(message(ftt::io::Reader::new().read_from::<f64>(text)).contains("`io::Table`"));
    let tensor = SparseTensor::<f64>::identity(2).unwrap();
    assert!(message(ftt::io::write("a.csv", &tensor)).contains("`io::Table`"));
}

#[test]
fn two_files_share_an_axis() {
    let mut first =
        ratings().read_from::<f64>(&b"user,item,rating\nann,lamp,4\nann,desk,2\n"[..]).unwrap();
    let prices = Table::new(["item"]).value("price").labels("item", &first.labels[1]);
    let prices = prices.read_from::<f64>(&b"item,price\nrug,7\ndesk,100\nlamp,10\n"[..]).unwrap();
    assert_eq!(prices.labels[0], Labels::from_iter(["lamp", "desk", "rug"]));
    first.align(1, &prices.labels[0]).unwrap();
    assert_eq!(ftt::einsum!("ui,i->", first.tensor, prices.tensor), 240.0);
    assert_eq!(
        message(first.align(1, &Labels::from_iter(["rug", "lamp"]))),
        "the label `desk` of axis 1 is not among the new ones"
    );
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (text, wanted) in [
        (&b"user,item,stars\n"[..], "line 1: the header has no column `rating`: `user,item,stars`"),
        (
            b"user,item,rating,item\n",
            "line 1: two columns are called `item`: `user,item,rating,item`",
        ),
        (
            b"user,item,rating\n\na,b,1\r\na,desk, oak,1\n",
            "line 4: the row has 4 fields, but the first has 3: `a,desk, oak,1`",
        ),
        (b"user,rating,item\na,1,\"b\nc,2,d\n", "line 2: a quote is never closed: `a,1,\"b`"),
        (b"user,item,rating\na,,1\n", "line 2: column `item` is empty: `a,,1`"),
        (b"user;item;rating\na;b;1,5\n", "line 2: `1,5` is not a value of type f64: `a;b;1,5`"),
        (b"user,item,rating\n\xe9,b,1\n", "line 2: the text is not in UTF-8: `\u{fffd},b,1`"),
    ] {
        assert_eq!(message(ratings().read_from::<f64>(text)), format!("the stream, {wanted}"));
    }
    assert_eq!(
        ratings().share(["user", "time"]).read_from::<f64>(&b""[..]).unwrap_err().kind(),
        ErrorKind::Index
    );
}

#[test]
fn labels_stay_text_in_a_spreadsheet() {
    let labels = [Labels::from_iter(["=1+1", "@x", "007", "-5", "1e5", "'=", "it's"])];
    let (counts, mut bytes) = (ftt::DenseTensor::from_vec([7], vec![1; 7]).unwrap(), Vec::new());
    Table::new(["+name"]).value("n").write_to(&mut bytes, &counts, &labels).unwrap();
    let text = "\"'+name\",\"n\"\n\"'=1+1\",1\n\"'@x\",1\n\"'007\",1\n-5,1\n\"'1e5\",1\n\"''=\",1\n\"it's\",1\n";
    assert_eq!(String::from_utf8(bytes).unwrap(), text);
    assert_eq!(
        Table::new(["+name"]).value("n").read_from::<i64>(text.as_bytes()).unwrap().labels,
        labels
    );
}

#[test]
fn wide_text_keeps_its_pairs_of_surrogates() {
    let text = "name\n".to_owned() + &"🦀\n".repeat(40_000);
    let bytes: Vec<_> =
        [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    assert_eq!(
        rows(&Table::new(["name"]).read_from(&bytes[..]).unwrap()),
        [(vec!["🦀"], 40_000.0)]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_is_written_reads_back(
        pairs in prop::collection::vec([(); 2].map(|()| "[a01e#%=+'\" ,;\t\r\né-]{1,4}"), 1..5),
        name in prop::sample::select(vec!["t.csv", "t.tsv", "t.csv.gz"]),
        has_names: bool,
    ) {
        let labels = [0, 1].map(|axis| Labels::from_iter(pairs.iter().map(|pair| &pair[axis])));
        let entries = pairs.iter().map(|pair| ([0, 1].map(|axis| labels[axis].coord(&pair[axis]).unwrap()), 0.1));
        let tensor = SparseTensor::from_entries(labels.each_ref().map(Labels::len), entries).unwrap();
        let table = if has_names { ratings() } else { Table::new([2, 0]).value(1).has_header(false) };
        let folder = tempfile::tempdir().unwrap();
        table.write(folder.path().join(name), &tensor, &labels).unwrap();
        let known = if has_names { table.labels("user", &labels[0]).labels("item", &labels[1]) } else { table.labels(2, &labels[0]).labels(0, &labels[1]) };
        let back = known.read::<f64>(folder.path().join(name)).unwrap();
        prop_assert_eq!((back.tensor, &back.labels[..]), (tensor, &labels[..]));
    }
}

#[test]
fn a_dense_tensor_is_written_with_its_zeros() {
    let names = Table::new(["name"]).read_from::<f64>(&b"name\na\nb\n"[..]).unwrap().labels;
    let best = ftt::DenseTensor::from_vec([2], vec![0u64, 1]).unwrap();
    let rows = |table: Table| {
        let mut text = Vec::new();
        table.write_to(&mut text, &best, &names).unwrap();
        String::from_utf8(text).unwrap().lines().skip(1).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(rows(Table::new(["name"]).value("best")), r#""a",0 "b",1"#);
    assert_eq!(rows(Table::new(["name"])), r#""b""#);
}
