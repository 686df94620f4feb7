//! Each choice of kernel, accumulator, sort and mask. The random tests count them, and fail if one is never
//! taken. In any other build, noting one costs nothing.

#[cfg(all(feature = "_varied", debug_assertions))]
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

macro_rules! choices {
    ($($choice:ident,)*) => {
        #[derive(Clone, Copy)]
        pub enum Choice {
            $($choice),*
        }

        #[cfg(all(feature = "_varied", debug_assertions))]
        const NAMES: &[&str] = &[$(stringify!($choice)),*];
    };
}

#[cfg(all(feature = "_varied", debug_assertions))]
static COUNTS: [AtomicU64; NAMES.len()] = [const { AtomicU64::new(0) }; NAMES.len()];

#[inline(always)]
pub fn note(_choice: Choice) {
    #[cfg(all(feature = "_varied", debug_assertions))]
    COUNTS[_choice as usize].fetch_add(1, Relaxed);
}

#[cfg(all(feature = "_varied", debug_assertions))]
static WORK: AtomicU64 = AtomicU64::new(0);

/// Notes that so many entries, cells or blocks are looked at, for the tests of how work grows.
#[inline(always)]
pub fn count_work(_items: usize) {
    #[cfg(all(feature = "_varied", debug_assertions))]
    WORK.fetch_add(_items as u64, Relaxed);
}

/// The work since the last call.
#[cfg(all(feature = "_varied", debug_assertions))]
pub fn take_work() -> u64 {
    WORK.swap(0, Relaxed)
}

/// How often each choice has been taken since the last call.
#[cfg(all(feature = "_varied", debug_assertions))]
pub fn take_counts() -> Vec<(&'static str, u64)> {
    NAMES.iter().zip(&COUNTS).map(|(&name, count)| (name, count.swap(0, Relaxed))).collect()
}

choices! {
    // Well-ordering.
    SortByCountingRows,
    SortInBuckets,
    SortByPartition,
    SortByPartitionInPlace,
    SortWideRows,
    SortWideColumns,
    SortByCounting,
    SortByRanking,
    SortByMerging,
    SumDuplicates,
    SearchRowEnds,
    MergingGivenUp,
    SortByInsertion,
    SortByOneDigit,
    SortByTwoDigits,
    SortTies,
    RegroupWithoutMoving,
    PreparedValues,
    PreparedOrder,
    ResultGrows,
    DictionaryShrinks,
    LentConvertedInPart,
    LentConvertedWhole,
    MultipleAdded,
    SharedValuesCopied,

    // Sparse with sparse.
    Diagonal,
    MaskDropsEntries,
    CutBySearch,
    FilterByKeys,
    FilterByHashes,
    ElementwiseProducts,
    ElementwiseSums,
    ElementwiseByTable,
    ShoelaceBySteps,
    ShoelaceByGalloping,
    DirectoryOfMarks,
    DirectoryOfBins,
    DirectoryOfHalves,
    JoinIntoCells,
    JoinSorted,
    JoinGivenUp,
    JoinLed,
    JoinInSegments,
    KeysAsMarks,
    KeysHashed,
    KeysInOrder,
    LinkDirectly,
    LinkByOffsets,
    LinkByDirectory,
    LinkByDictionary,
    ProductInterleaved,
    InterleavingGivenUp,
    ProductInRowOrder,
    ProductPermuted,
    ProductIntoCells,
    RowsDividedByColumns,
    ColumnsRanked,
    KnownPattern,
    KnownByRanks,
    SamePatterns,
    AddWide,
    AddByMerging,
    ManyWayByTable,
    ManyWayByRanks,
    ManyWayReordered,
    ManyWayByDots,
    ManyWay,

    // Accumulators.
    Inserted,
    Ranked,
    ScaledCopy,
    ScaledCopies,
    Merged,
    Hashed,
    WindowScanned,
    WindowMarked,
    WindowWrapped,

    // Sparse with dense.
    FactorMadeDense,
    FactorMadeSparse,
    Slabs,
    SlabsOfInnerAxis,
    SlabsAfterSorting,
    ScaledEntries,
    FullRows,
    DenseMadeContiguous,
    Panels,
    GatherInPlace,
    GatherDots,
    GatherByEntries,
    GatherToSegments,
    GatherTransposed,
    GatherToCells,
    ScatterRowSums,
    ScatterScaledRows,
    ScatterRuns,
    ScatterRunsOfSegments,
    ScatterSegments,
    ScatterIntoCopy,
    ScatterInBands,
    ScatterInParts,
    ScatterByFirstAxis,
    SeveralTransposed,
    SeveralIntoCells,
    SeveralByRows,
    SeveralSampled,
    DotsOfThree,
    TermsTwoWide,
    SeveralByMatrices,

    // Dense with dense.
    Direct,
    DirectInSteps,
    NestInParts,
    NestByCells,
    LineOfInputCopied,
    LineOfResultCopied,
    SumAlongBroadcast,
    ResultRepeated,
    SmallMatrices,
    SmallBox,
    PackedInParts,
    PackedByTiles,
    PackedSharingTiles,
    Tiled,
    TiledOperandPermuted,
    TiledByDots,
    TiledInParts,
    TiledTransposed,
    TransposeInBlocks,
    TransposeShortAxes,

    // Around a contraction.
    SelectRows,
    SelectBySearch,
    SelectByScan,
    ValuesSideBySide,
    FactorAsOperand,
    FactorInOperand,
    PartOfSeveralTerms,
    DestinationPermuted,
    DestinationInParts,
    DestinationFromCopy,
    MaskAsOperand,
    MaskedValuesChecked,
    MaskAfterwards,
    GradientWithCotangent,
    GradientPointwise,
    GradientSampled,
    GradientUnsampled,
    GradientRepeated,
    OperatorOnCells,
    OperatorOnPanels,

    // Entry by entry.
    PartnerSideBySide,
    PartnerWithSameCuts,
    PartnerStrided,
    PartnerSpread,
    PartnerMerged,
    PartnerGalloped,
    PartnerSearched,
    UnionOfBlocks,
    UnionByMerging,
    UnionWide,
    FoldInParts,
    FoldScattered,
    FoldByRows,

    // Sums in parentheses.
    SumFormed,
    Cellwise,
    SumMultipliedOut,
    ValueSampled,

    // Long sums.
    LongSumOfValues,
    LongSumOfCells,
    LongSumSpilled,
    LongSparseRow,
    LongGatheredRow,
    LongNest,
    LongSeveral,

    // Blocks, symmetries and networks.
    BlocksFused,
    BlocksInPlace,
    BlocksRecalled,
    BlocksAsEntries,
    PartnerOfBlocksMadeDense,
    ImagesSideBySide,
    ImagesInTurn,
    ImagesMerged,
    ImagesAlike,
    IntermediateMadeSparse,
    IntermediateMadeDense,
    CellsUsedAgain,
    DegreesSampled,
    RouteRecalled,
    StepRepeated,
    SharedInputLent,
    StreamOfCells,
    StreamOfEntries,
    StreamSummed,
    StreamReordered,
    StreamUnderLimit,
    FusedImages,
    FusedExpanded,
    SliceOfBlocks,
    SliceOfOrbits,
    SliceIntoBlocks,
    SliceHalved,
    SliceOfCells,
    SliceOfEntries,
}
