//! Every threshold that selects a path, with its reason.

/// What a rank sends to one other in a round, by default: enough to hide a network's latency.
pub const BYTES_PER_PEER: usize = 1 << 18;
/// By default a round is no larger, so that its buffers stay small beside the tensors.
pub const USUAL_ROUND: usize = 1 << 26;
/// MPI counts the bytes of a message in 31 bits.
pub const LARGEST_ROUND: usize = 1 << 30;
/// Values are packed so many at a time, which stay in the cache and cannot pass a round's size by much.
pub const SEGMENT: usize = 1 << 10;
/// Sending so many entries between two fetched slices costs less than beginning a new run.
pub const BRIDGED_ENTRIES: usize = 6;
/// So many communicators may wait to be freed. MPICH has only about 2,000.
pub const KEPT_COMMUNICATORS: usize = 64;

/// The entries that are sampled for each rank. The least tell its load to about a tenth, and the most to a hundredth.
pub const SAMPLES_PER_RANK: [usize; 2] = [1 << 7, 1 << 12];
/// Beyond this, gathering the samples on all ranks would cost more than it saves.
pub const MOST_SAMPLES: usize = 1 << 18;
/// With a sample for so many entries or products of each rank, a survey takes a few per cent of a step.
pub const WORK_PER_SAMPLE: f64 = 2048.0;
/// A key with more than this share of one rank's load is divided rather than given to one rank.
pub const HEAVY_SHARE: f64 = 0.125;

/// A product takes about as long as packing and sending this many bytes.
pub const BYTES_PER_PRODUCT: f64 = 2.0;
/// Copying an entry into a new tensor, even on its own rank, takes as long as sending this many.
pub const BYTES_PER_COPY: f64 = 4.0;
/// An exchange that gives one rank more than this many times the mean work is never chosen.
pub const WORST_BALANCE: f64 = 2.0;
/// The panels of one stage may hold this many times a rank's own share of the operands.
pub const PANEL_SHARES: f64 = 2.0;
/// Under a memory limit, the panels of one stage may take this share of it.
pub const PANEL_ROOM: f64 = 0.25;
/// Each stage passes over the operands once more.
pub const MOST_STAGES: usize = 1 << 10;
