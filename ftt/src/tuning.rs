//! The thresholds that choose among kernels and divide their work, each with its reason.
//!
//! Those that decide the order of a sum look at the data alone, never at the thread count. No exact result
//! may depend on any: the random tests draw each from its range, which also brings large sizes' paths within
//! reach of small operands.

use std::time::Duration;

/// How long a thread waits for another without sleeping: a few times what sleeping and waking cost.
pub const LINGERING: Duration = Duration::from_micros(150);
/// How long a helper serves one caller's steps before it goes back to the pool.
pub const LONGEST_STAY: Duration = Duration::from_millis(5);
/// A buffer of this size holds at least one whole huge page wherever it starts.
pub const HUGE_PAGE_BYTES: usize = 4 << 20;
/// Distant segments that a loop takes by turns, so that their loads and stores overlap.
pub const STREAMS: usize = 4;
/// A pattern keeps its empty rows if that takes no more memory than a list of the others' keys, or little beside
/// its entries.
pub const ROWS_PER_FILLED_ROW: usize = 2;
pub const ENTRIES_PER_KEPT_ROW: usize = 4;
/// From this many vectors on, a line repays the set-up of streams, or of sums in several lanes.
pub const LONG_LINE: usize = 4;
/// The widest vector. Choices go by it on every processor, so that they follow from the data alone.
pub const VECTOR_BYTES: usize = 64;
/// The memory that sorting a sparse tensor takes, in copies of it.
pub const SORTING_COPIES: f64 = 2.5;

/// The cost of one sampled coordinate, in nanoseconds.
pub const SAMPLE_COST: f64 = 150.0;

ftt_plan::thresholds! {
    // What things cost, in rough nanoseconds of one thread. Kernels are chosen by sums of these.

    /// Moving one dense cell within the cache, other than by vectors.
    cell_cost: f64 = 0.7, tested in 0.05..=20.0;
    /// Working out a key or a place for one sparse entry, and using it.
    entry_cost: f64 = 2.5, tested in 0.1..=20.0;
    /// Starting an innermost loop, whose end the processor may not foresee.
    loop_cost: f64 = 8.0, tested in 0.5..=200.0;
    /// Sorting one entry whose order is of no help.
    sort_cost: f64 = 20.0, tested in 0.5..=500.0;
    /// Setting up a dense kernel.
    call_cost: f64 = 120.0, tested in 0.1..=1000.0;
    /// What a product of floats saves if its factors are packed.
    packing_gain: f64 = 0.005, tested in 0.5..=500.0;

    // Threads and memory.

    /// Steps of about a nanosecond that pay for waking one more thread.
    work_per_thread: usize = 1 << 15, tested in 4..=2048;
    /// Vectorized products of floats in one such step, with their packing; twice as many without.
    products_per_step: usize = 8, tested in 1..=16;
    /// The dense cells, or the sparse products, that are worth a task. They stay in the second-level cache.
    task_size: usize = 1 << 14, tested in 4..=512;
    /// With fewer tasks for each thread, some threads idle long at the end.
    fewest_tasks: usize = 4, tested in 1..=8;
    /// The most partial results that a sum is divided into; each takes a copy of the result.
    most_parts: usize = 16, tested in 2..=16;
    /// Blocks of this size come fresh from the system. Smaller ones may be reused, and `calloc` would
    /// clear those on one thread.
    fresh_page_bytes: usize = 32 << 20, tested in 8..=4096;
    /// Scratch that a thread keeps between calls: enough for tasks that are sized for the cache.
    kept_bytes: usize = 4 << 20, tested in 0..=1 << 17;
    /// Data up to this size stays in a second-level cache.
    cached_bytes: usize = 1 << 19, tested in 64..=1 << 14;
    /// How many turns ahead a loop asks for scattered data, to hide the latency of main memory.
    prefetch_distance: usize = 16, tested in 1..=16;
    /// Entries whose keys are computed at a time; they stay in the first-level cache.
    block: usize = 1 << 10, tested in 8..=128;
    /// A table with a slot for every key beats a list of the keys, up to this many slots for each entry.
    table_sparseness: usize = 2, tested in 1..=6;

    // Long sums.

    /// Terms that are added one after another. It is the root of the count at which an `f32` stalls, and enough
    /// work to hide what starting a run costs.
    longest_run: usize = 1 << 12, tested in 2..=256;
    /// The same for `f64`, which then keeps eight digits at worst, and divides few sums.
    longest_double_run: usize = 1 << 24, tested in 2..=1 << 16;

    // Well-ordering.

    /// Up to this many items, counters cost more than insertion does.
    insertion_sorted: usize = 20, tested in 1..=20;
    /// The widest digit, so that the counters stay cached. A lone pass may take two more bits.
    digit_bits: u32 = 12, tested in 1..=12;
    /// Entries in a task or in a bucket of a sort, and columns in a tile; with their scratch they stay in the
    /// second-level cache.
    chunk: usize = 1 << 13, tested in 2..=256;
    /// Entries that a bucket takes from one chunk, so that fetching them is not all latency.
    shortest_share: usize = 32, tested in 1..=32;
    /// More write streams than this in one pass would miss the cache on every store.
    most_buckets: usize = 1 << 11, tested in 1..=64;
    /// Sorted runs of this mean length are merged rather than sorted anew.
    merged_run: usize = 12, tested in 2..=16;
    /// Merging more runs than this takes as long as a radix sort.
    merged_runs: usize = 64, tested in 1..=64;
    /// A run of keys this long repays a set-up of its own: a search for its end, or a merge.
    long_run: usize = 64, tested in 1..=64;

    // Sparse with sparse.

    /// What an outer entry costs beyond its products, in products.
    entry_work: usize = 2, tested in 1..=4;
    /// Beyond this many, tasks grow instead, so that listing them never takes long.
    most_tasks: usize = 1 << 18, tested in 1..=256;
    /// A row with more products than this is divided by columns.
    heavy_products: usize = 1 << 18, tested in 1..=512;
    /// Up to this work in all, and these products in the mean row, inserting each beats setting up batches.
    inserted_work: usize = 6000, tested in 0..=6000;
    inserted_row: usize = 4, tested in 1..=16;
    /// Ranking by comparing all pairs wins up to the first, and never beyond the second.
    always_ranked: usize = 32, tested in 1..=32;
    most_ranked: usize = 192, tested in 32..=192;
    /// Between those, ranking wins if the columns number this many times the products.
    ranked_sparseness: usize = 256, tested in 1..=256;
    /// Products ranked in one batch of rows.
    ranked_batch: usize = 512, tested in 2..=512;
    /// A window is read out whole if it has at most this many slots per product.
    scanned_sparseness: usize = 6, tested in 0..=12;
    /// With more slots per product than this, finding a window's marks costs more than hashing.
    marked_sparseness: usize = 1 << 13, tested in 1..=4096;
    /// The most slots in a window, which bounds each thread's scratch.
    largest_window: usize = 1 << 20, tested in 1..=4096;
    /// An operand this many times larger than the other is first cut down to the entries that can match, and alone
    /// shapes their tiles. Up to half this ratio of two lists' lengths, steps without a branch beat galloping.
    lopsided: usize = 16, tested in 1..=16;
    /// At this ratio, searching for each key beats scanning all entries.
    searched_ratio: usize = 128, tested in 1..=32;
    /// A galloping search for one key takes about as long as this many look-ups in a table, or products.
    search_cost: usize = 10, tested in 1..=12;
    /// From this density on, vector arithmetic on a dense copy wins, and the copy takes at most twice
    /// the memory.
    dense_enough: f64 = 1.0 / 3.0, tested in 0.02..=1.0;
    /// Wide is this many cells in a segment, as many terms in a sum, or as many rows in a box of dot products.
    wide: usize = 32, tested in 1..=32;
    /// A dense copy pays only if each of its entries takes part in this many products.
    dense_reuse: f64 = 16.0, tested in 0.5..=16.0;
    /// It also needs a segment, and a sum, that fill a vector; and a [`block`] of entries, to repay its set-up.
    dense_width: f64 = 4.0, tested in 0.5..=4.0;
    /// With at most this many cells for each entry of the operands, a sparse result may be summed in dense cells.
    few_cells: f64 = 3.0, tested in 0.01..=16.0;

    // Sparse with dense.

    /// Dense columns in one task, so that the part of the dense operand it reads stays cached. A line of a loop nest
    /// has about as many cells.
    panel: usize = 256, tested in 2..=256;

    // Dense with dense.

    /// Matrices up to this side are vectorized along their batch, if that is contiguous and at least as long.
    tiny_side: usize = 8, tested in 2..=8;
    /// Adding up the parts of a matrix product must cost little: its operands have this many cells for each of theirs.
    operands_per_part_cell: usize = 4, tested in 1..=4;
    /// Packing a cell of the left factor out of order costs about as much as this many in the result.
    scattered_packing: usize = 4, tested in 1..=8;
    /// Up to this many products in one matrix, dividing it into boxes costs more than it saves.
    small_matrix: usize = 24 * 24 * 24, tested in 1..=1024;
    /// The side of a result tile for each step of depth: packing then moves far less than the result does.
    packed_side_per_depth: usize = 64, tested in 1..=64;
    /// The depth that is packed at a time: a panel of rows then takes half the first-level cache.
    layer: usize = 256, tested in 1..=32;
    /// Copying a cell across its order takes as long as this many products of whole vectors.
    products_per_copy: f64 = 2.0, tested in 0.1..=10.0;
    /// So does adding up the lanes of a dot product.
    products_per_dot: usize = 12, tested in 0..=12;
    /// Elements in a tile of an operand or result that is read or written about once.
    streamed_tile: usize = 1 << 15, tested in 4..=1024;

    /// Only a lone tile is cut below this side for the sake of threads, since each copies its own factors.
    shortest_shared_side: usize = 64, tested in 1..=16;

    // Blocks.

    /// Small blocks are fused into matrices up to this side, which stay in the second-level cache.
    fused_side: usize = 256, tested in 1..=32;

    // Sums in parentheses.

    /// Up to this work, forming a sum costs about as much as weighing the other way would.
    always_formed: f64 = 65_536.0, tested in 0.5..=4096.0;
    /// Multiplying out can lose digits, so it must divide the work by this much.
    multiplying_out_gain: f64 = 16.0, tested in 0.1..=16.0;

    // Networks.

    /// Picking out more than this share of a tensor does not repay the copy, or the keys: an operand is not cut down to
    /// so many entries, and an intermediate result that fills so many of its cells becomes dense.
    full_enough: f64 = 0.5, tested in 0.05..=1.0;
    /// The cells that are looked at to measure that share.
    density_sample: usize = 256, tested in 1..=256;
    /// Sampling the operands' degrees has a thread for each label at most, and may take this share of a contraction's estimated work.
    sampling_share: f64 = 0.01, tested in 0.01..=400.0;
    /// An operand with more entries than this takes too long to set up as a mask for every step.
    largest_mask: usize = 1 << 8, tested in 1..=1 << 14;
    /// A smaller intermediate result is not worth masking.
    smallest_masked: usize = 1 << 6, tested in 1..=64;
    /// A memory limit may halve the labels this often: at most 4,096 slices.
    most_halvings: u32 = 12, tested in 2..=8;
}

/// Thresholds that follow from others, and so vary with them in the tests.
macro_rules! derived {
    ($($(#[$reason:meta])* $name:ident: $type:ty = $value:expr;)*) => {$(
        $(#[$reason])*
        #[inline(always)]
        pub fn $name() -> $type {
            $value
        }
    )*};
}

derived! {
    /// Entries that a thread may keep until earlier tasks end, however small the result.
    waiting_entries: usize = 2 * heavy_products();
    /// The slots of a table or a window that costs nothing to set up, and whose part in use stays cached.
    cached_slots: usize = cached_bytes() / 4;
    /// Up to this many slots for each entry, a table beats hashing or sorting.
    sorted_sparseness: usize = 2 * table_sparseness();

    /// A bucket that is larger than this is worth a pass to divide it.
    largest_bucket: usize = 4 * chunk();
    /// With more runs in a mean group, a radix sort of the whole bucket is quicker.
    merged_runs_of_group: usize = merged_runs().div_ceil(4);

    /// Weighing the ways to multiply a sparse pair. One that is sorted sooner is not weighed.
    weighing_cost: f64 = 40.0 * call_cost();
    /// Entering one key in an index that is cached, or is filled in order.
    cached_index_cost: f64 = 4.0 * entry_cost();
    /// The same for any other index. One thread fills it while the others wait.
    scattered_index_cost: f64 = 14.0 * entry_cost();
    /// Against a row of one term, or a short window, ranking wins only up to so many products.
    rarely_ranked: usize = always_ranked() / 2;

    /// Beside a sparse factor, this density is enough for one that is wide along the result's last axis.
    dense_if_wide: f64 = dense_enough() / 2.0;
    /// From this density on, built-in numbers that are in cells already, or are only looked up, are best dense.
    dense_for_vectors: f64 = dense_enough() / 4.0;
    /// [`few_cells`] where the rival sorts once at most.
    few_cells_beside_sorted: f64 = few_cells() / 3.0;
    /// The dense cells for each entry that repay a further pass over the entries: about a cache line.
    band_lanes: usize = panel().div_ceil(32);

    /// A block with a longer side is a large enough product by itself, and is not fused.
    largest_fused_side: usize = 2 * fused_side();
}
