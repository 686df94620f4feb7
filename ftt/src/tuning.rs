//! The thresholds that choose among kernels and divide their work, each with its reason.
//!
//! Those that decide the order of a sum look at the data alone, never at the thread count.

use std::time::Duration;

// Threads and memory.

/// Steps of about a nanosecond that pay for waking one more thread.
pub const WORK_PER_THREAD: usize = 1 << 15;
/// Vectorized products of floats in one such step.
pub const PRODUCTS_PER_STEP: usize = 8;
/// With fewer tasks for each thread, some threads idle long at the end.
pub const FEWEST_TASKS: usize = 4;
/// The most partial results that a sum is divided into; each takes a copy of the result.
pub const MOST_PARTS: usize = 16;
/// How long a thread waits for another without sleeping: a few times what sleeping and waking cost.
pub const LINGERING: Duration = Duration::from_micros(150);
/// How long a helper serves one caller's steps before it goes back to the pool.
pub const LONGEST_STAY: Duration = Duration::from_millis(5);
/// A buffer of this size holds at least one whole huge page wherever it starts.
pub const HUGE_PAGE_BYTES: usize = 4 << 20;
/// Blocks of this size come fresh from the system. Smaller ones may be reused, and `calloc` would
/// clear those on one thread.
pub const FRESH_PAGE_BYTES: usize = 32 << 20;
/// Scratch that a thread keeps between calls: enough for tasks that are sized for the cache.
pub const KEPT_BYTES: usize = 4 << 20;
/// Data up to this size stays in a second-level cache.
pub const CACHED_BYTES: usize = 1 << 19;
/// How many turns ahead a loop asks for scattered data, to hide the latency of main memory.
pub const PREFETCH_DISTANCE: usize = 16;
/// Distant stretches that a loop takes by turns, so that their loads and stores overlap.
pub const STREAMS: usize = 4;
/// Entries whose keys are computed at a time; they stay in the first-level cache.
pub const BLOCK: usize = 1 << 10;

// Well-ordering.

/// The memory that sorting a sparse tensor takes, in copies of it.
pub const SORTING_COPIES: f64 = 2.5;
/// Up to this many items, counters cost more than insertion does.
pub const INSERTION_SORTED: usize = 20;
/// The widest digit when two passes are made, and when one is enough, so that the counters stay cached.
pub const DIGIT_BITS: u32 = 12;
pub const LONE_DIGIT_BITS: u32 = 14;
/// Entries sorted at a time; with their scratch they stay in the second-level cache.
pub const PIECE: usize = 1 << 13;
/// A piece that is larger than this is worth a pass to divide it.
pub const LARGEST_PIECE: usize = 4 * PIECE;
/// Entries that a piece takes from one chunk, so that fetching them is not all latency.
pub const SHORTEST_SHARE: usize = 32;
/// More write streams than this in one pass would miss the cache on every store.
pub const MOST_PIECES: usize = 1 << 11;
/// A piece with at most this many distinct keys takes one counting pass; its counters stay cached.
pub const COUNTED_BUCKETS: usize = 1 << 15;
/// From this length on, searching for a row's end beats looking at each entry.
pub const LONG_ROW: usize = 48;
/// Up to this many rows, one scattering pass beats two cache-friendly ones.
pub const COUNTED_ROWS: usize = 1 << 17;

// Sparse with sparse.

/// An operand with more entries than this does not fit the second-level cache.
pub const CACHED_ENTRIES: usize = 1 << 16;
/// What an outer entry costs beyond its products, in products.
pub const ENTRY_WORK: usize = 2;
/// Products in one task: its run then stays in the second-level cache.
pub const TASK_PRODUCTS: usize = 1 << 14;
/// Beyond this, tasks grow instead, so that listing them never takes long.
pub const MOST_TASKS: usize = 1 << 18;
/// Entries that a thread may keep until earlier tasks end, however small the result: a few heavy rows.
pub const WAITING_ENTRIES: usize = 1 << 19;
/// A row with more products than this is divided by columns.
pub const HEAVY_PRODUCTS: usize = 1 << 18;
/// Dividing a row costs two searches per entry, so each part must give an entry this many products.
pub const PRODUCTS_PER_SEARCH: usize = 24;
/// Up to this work in all, and these products in the mean row, inserting each beats setting up batches.
pub const INSERTED_WORK: usize = 6000;
pub const INSERTED_ROW: usize = 4;
/// Ranking by comparing all pairs always wins up to the first, and never beyond the second.
pub const ALWAYS_RANKED: usize = 24;
pub const MOST_RANKED: usize = 192;
/// Between those, ranking wins if the columns number this many times the products.
pub const RANKED_SPARSENESS: usize = 256;
/// Products ranked in one batch of rows.
pub const RANKED_BATCH: usize = 512;
/// A window is read out whole if it has at most this many slots per product.
pub const SCANNED_SPARSENESS: usize = 6;
/// With more slots per product than this, finding a window's marks costs more than hashing.
pub const MARKED_SPARSENESS: usize = 1 << 13;
/// A window of this size is kept between calls, and so costs nothing to set up.
pub const FREE_WINDOW: usize = 1 << 17;
/// The most slots in a window, which bounds each thread's scratch.
pub const LARGEST_WINDOW: usize = 1 << 20;
/// Up to this many slots a product, a window takes less memory than a hash table.
pub const SLOTS_PER_PRODUCT: usize = 4;
/// Up to this ratio of two lists' lengths the skips are short, and steps without a branch beat galloping.
pub const LIKE_LENGTH: usize = 8;
/// An operand this many times larger than the other is first cut down to the entries that can match.
pub const LOPSIDED: usize = 16;
/// At this ratio, searching for each key beats scanning all entries.
pub const SEARCHED_RATIO: usize = 512;
/// A galloping search for one key takes about as long as this many look-ups in a table.
pub const SEARCH_COST: usize = 10;
/// Up to this many products for each entry, hashing two operands as they lie beats sorting them.
pub const HASHED_PRODUCTS: f64 = 8.0;
/// From this density on, vector arithmetic on a dense copy wins, and the copy takes at most twice
/// the memory.
pub const DENSE_ENOUGH: f64 = 1.0 / 3.0;
/// The same beside a sparse factor, for one with long stretches along the result's last axis.
pub const DENSE_ENOUGH_IF_WIDE: f64 = 1.0 / 6.0;
/// That takes this many cells in a stretch, and as many terms in a sum.
pub const WIDE: f64 = 32.0;
/// A dense copy pays only if each of its entries takes part in this many products.
pub const DENSE_REUSE: f64 = 16.0;
/// It also needs a stretch, and a sum, that fill a vector; and entries enough to repay its set-up.
pub const DENSE_WIDTH: f64 = 4.0;
pub const DENSE_ENTRIES: f64 = 1024.0;
/// With at most this many cells for each entry of the operands, a dense result costs little beside them.
pub const FEW_CELLS: f64 = 0.5;

// Sparse with dense.

/// From this many dense columns on, sorting the sparse operand by result rows pays.
pub const WIDTH_WORTH_SORTING: usize = 8;
/// Dense columns in one task, so that the part of the dense operand it reads stays cached.
pub const PANEL: usize = 256;
/// Copying panels of the dense operand pays if each stretch is used, and each row has entries, this often.
pub const PANEL_REUSE: usize = 16;
/// In a narrower panel, the entries cost more to read than their products do.
pub const NARROWEST_PANEL: usize = 16;
/// From this many cells on, a stretch of the result repays being written by vectors.
pub const SHORTEST_STRETCH: usize = 8;

// Dense with dense.

/// Steps in one task of a plain loop nest.
pub const NEST_TASK: usize = 1 << 14;
/// A contiguous stretch is not divided below this, so that it streams.
pub const SHORTEST_STREAM: usize = 256;
/// A loop of fewer turns than the first is not worth vectorizing, if the one around it has the second.
pub const VECTORIZED_TURNS: [usize; 2] = [4, 16];
/// Matrices up to this side are vectorized along their batch, if that is contiguous and at least as long.
pub const TINY_SIDE: usize = 8;
/// A result up to this size is summed in parts, since whole rows stream better than strips of them.
pub const UNDIVIDED_BYTES: usize = CACHED_BYTES / 8;
/// Adding up the parts of a sum must cost little: a nest has this many steps for each of their cells, and a
/// matrix product's operands this many cells.
pub const STEPS_PER_PART_CELL: usize = 8;
pub const OPERANDS_PER_PART_CELL: usize = 4;
/// A tensor more than this many times smaller than another has no say in the shape of their tiles.
pub const MINOR_TENSOR: usize = 8;
/// The fewest cells of a packed tile that are worth a thread's share.
pub const SHARED_CELLS: usize = 1 << 14;
/// Packing a cell of the left factor out of order costs about as much as this many in the result.
pub const SCATTERED_PACKING: usize = 4;
/// Up to this many products in one matrix, GEMM's set-up costs more than it saves.
pub const SMALL_MATRIX: usize = 24 * 24 * 24;
/// From these products, columns and rows on, packing both factors pays. The second number of rows is for a
/// right factor that must be packed cell by cell.
pub const PACKED_PRODUCTS: usize = 1 << 19;
pub const PACKED_COLUMNS: usize = 96;
pub const PACKED_ROWS: [usize; 2] = [16, 192];
/// A result whose last axis is shorter than this would be written cell by cell.
pub const PACKED_RUN: usize = 4;
/// The side of a result tile for each step of depth: packing then moves far less than the result does.
pub const PACKED_SIDE_PER_DEPTH: usize = 64;
/// The most rows and columns in that tile, which bounds the panels and tables by [`KEPT_BYTES`]. Cells
/// of more than 8 bytes get fewer rows.
pub const PACKED_TILE: [usize; 2] = [1536, 1 << 13];
/// The depth that is packed at a time: a panel of rows then takes half the first-level cache.
pub const LAYER: usize = 256;
/// Vectors in a strip of packed columns, which takes under half the second-level cache.
pub const STRIP_VECTORS: usize = 24 * LAYER;
/// Elements in a tile of an operand or result that is read or written about once.
pub const STREAMED_TILE: usize = 1 << 15;
/// The longest side of a tile in a product that is bound by arithmetic.
pub const TILE_SIDE: usize = 1024;

// Blocks.

/// Small blocks are fused into matrices up to this side, which stay in the second-level cache.
pub const FUSED_SIDE: usize = 256;
/// Roughly the memory that listing, placing and handing out one result block takes.
pub const BOOKKEEPING_BYTES: f64 = 270.0;
/// Rough nanoseconds: to start one dense product, to start one copy, to read or write a cell in a
/// product, and to copy one. They decide whether fusing pays.
pub const PRODUCT_START: f64 = 300.0;
pub const COPY_START: f64 = 120.0;
pub const CELL_USE: f64 = 0.5;
pub const CELL_COPY: f64 = 0.7;

// Symmetries.

/// With at most this many cells for each entry of the operands, the terms of a sparse result are
/// added in dense cells rather than merged.
pub const CELLS_FOR_TERMS: f64 = 4.0;

// Networks.

/// A sparse intermediate result that fills this share of its cells becomes dense.
pub const FULL_ENOUGH: f64 = 0.5;
/// A dense one becomes sparse below this share; with vector arithmetic, only below the second.
pub const EMPTY_ENOUGH: [f64; 2] = [1.0 / 3.0, 1.0 / 16.0];
/// The cells that are looked at to measure that share.
pub const DENSITY_SAMPLE: usize = 256;
/// Sampling the operands' degrees may take this share of a contraction's estimated time.
pub const SAMPLING_SHARE: f64 = 0.05;
/// The cost of one sampled coordinate, in nanoseconds.
pub const SAMPLE_COST: f64 = 80.0;
/// Fewer agreements in a sample than this say only that there are no hubs.
pub const FEWEST_AGREEMENTS: usize = 8;
/// An operand with more entries than this takes too long to set up as a mask for every step.
pub const LARGEST_MASK: usize = 1 << 8;
/// A smaller intermediate result is not worth masking.
pub const SMALLEST_MASKED: usize = 1 << 6;
/// A memory limit may halve the labels this often: at most 4,096 slices.
pub const MOST_HALVINGS: u32 = 12;
