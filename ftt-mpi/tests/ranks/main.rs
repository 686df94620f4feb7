//! Starts itself under `mpirun` at several sizes. There, all ranks run each test together.

mod contractions;
mod errors;
mod files;
mod moves;
mod random;
#[cfg(target_os = "linux")]
mod syncs;
mod words;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::{env, process};

use ftt_mpi::{Cluster, DistributedTensor, MessageScalar, mpi};
use ftt_oracle::Plain;

/// Set for the ranks: a folder that all jobs share.
const FOLDER: &str = "FTT_MPI_TEST_FOLDER";
/// Set for one job, in which MPI allows no other thread.
const SINGLE: &str = "FTT_MPI_TEST_SINGLE";
const SIZES: [usize; 5] = [3, 7, 1, 4, 2];

type Test = (&'static str, fn(&Cluster));

macro_rules! tests {
    ($($(#[$condition:meta])* $test:path,)*) => { &[$($(#[$condition])* (stringify!($test), $test)),*] };
}

const TESTS: &[Test] = tests![
    contractions::entries_of_all_ranks_are_summed,
    contractions::each_exchange_gives_the_oracles_result,
    contractions::networks_and_replicated_operands,
    contractions::floats_agree_within_rounding,
    contractions::factors_keep_their_order_in_tiny_rounds,
    contractions::the_macro_follows_numpy,
    contractions::the_cheapest_exchange_is_chosen,
    contractions::hubs_overload_no_rank,
    contractions::a_memory_limit_adds_stages,
    random::networks_agree_with_the_oracle,
    moves::a_band_sends_only_its_borders,
    moves::a_placement_serves_the_next_step,
    moves::a_prepared_operand_moves_once,
    moves::only_the_rows_that_are_met_are_fetched,
    moves::a_mask_spares_the_square,
    moves::a_sparse_mask_acts_first_and_a_chain_moves_only_vectors,
    errors::one_ranks_bad_entry_or_panic_reaches_all,
    errors::a_round_that_finds_no_memory_fails_on_all,
    errors::ranks_that_disagree_are_told,
    errors::calls_that_do_not_fit_are_refused,
    errors::an_inter_communicator_is_refused,
    errors::a_communicator_is_freed_once_all_ranks_have_dropped_it,
    files::a_file_reads_as_it_does_whole,
    files::a_bad_file_names_its_line_on_all_ranks,
    files::parts_come_back_at_another_size,
    #[cfg(target_os = "linux")]
    syncs::a_folder_is_synced_through_handles_that_write,
    files::a_version_1_folder_opens,
    files::damaged_folders_are_refused,
];

fn folder() -> PathBuf {
    env::var_os(FOLDER).unwrap().into()
}

/// Every third rank gives nothing.
fn spread<T: MessageScalar>(cluster: &Cluster, plain: &Plain<T>) -> DistributedTensor<T> {
    let givers: Vec<_> = (0..cluster.size()).filter(|rank| rank % 3 != 1).collect();
    let own = plain
        .entries
        .iter()
        .zip(givers.iter().cycle())
        .filter(|(_, giver)| **giver == cluster.rank());
    DistributedTensor::from_entries(
        cluster,
        &plain.shape,
        own.map(|((at, value), _)| (at, value.clone())),
    )
    .unwrap()
}

/// The most that any part of a large product runs on.
fn threads_of_a_product(cluster: &Cluster) -> usize {
    let own = (cluster.rank()..30_000).step_by(cluster.size());
    let a = DistributedTensor::from_entries(
        cluster,
        [300, 100],
        own.map(|n| ([n / 100, n % 100], 1.0)),
    )
    .unwrap();
    let trace = ftt::trace(|| ftt_mpi::einsum!("ij,kj->ik", a, a)).1.to_string();
    trace.lines().filter_map(|line| line.split_whitespace().nth(1)?.parse().ok()).max().unwrap()
}

fn launch() -> ExitCode {
    // All of it counts as one test, named `mpirun`.
    let arguments: Vec<_> = env::args().skip(1).collect();
    let has = |word: &str| arguments.iter().any(|argument| argument == word);
    if has("--ignored") || has("--list") || (has("--skip") && has("mpirun")) {
        return ExitCode::SUCCESS;
    }
    let (folder, mut failed) = (tempfile::tempdir().unwrap(), 0);
    for size in SIZES {
        let mut mpirun = Command::new("mpirun");
        mpirun.args(["--timeout", "300", "-n", &size.to_string()]).arg(env::current_exe().unwrap());
        mpirun.envs((size == 3).then_some((SINGLE, "1")));
        let status = mpirun.env(FOLDER, folder.path()).env("RAYON_NUM_THREADS", "2").status();
        failed += usize::from(!status.expect("mpirun is needed; see test.sh").success());
    }
    println!("{} passed, {failed} failed", (SIZES.len() - failed) * (TESTS.len() + 1));
    ExitCode::from(failed as u8)
}

fn main() -> ExitCode {
    if env::var_os(FOLDER).is_none() {
        return launch();
    }
    let forbids_threads = env::var_os(SINGLE).is_some();
    let level = if forbids_threads { mpi::Threading::Single } else { mpi::Threading::Serialized };
    let (universe, given) = mpi::initialize_with_threading(level).unwrap();
    let cluster = Cluster::new(&universe.world()).unwrap();
    assert_eq!(threads_of_a_product(&cluster), if given == mpi::Threading::Single { 1 } else { 2 });
    for (name, test) in TESTS {
        // Unwinding further would finalize MPI, and wait there for the other ranks.
        catch_unwind(AssertUnwindSafe(|| test(&cluster))).unwrap_or_else(|_| process::exit(1));
        if cluster.rank() == 0 {
            println!("test {name} on {} ranks ... ok", cluster.size());
        }
    }
    // A tensor outlives MPI, as it may in a user's program.
    let tensor = DistributedTensor::from_entries(&cluster, [1], [([0], 1.0)]).unwrap();
    catch_unwind(errors::a_rank_astray_among_clusters_holds_up_nobody)
        .unwrap_or_else(|_| process::exit(1));
    if cluster.size() == 1 {
        errors::threads_that_end_leave_few_communicators();
    }
    drop(universe);
    assert!(tensor.replicate().unwrap_err().to_string().contains("MPI has ended"));
    ExitCode::SUCCESS
}
