// Looks at the balance of flips (model/balance.py), as every way of advancing takes them.

constexpr u32 BALANCE_SUMS = 9;
constexpr u32 RESIDENCE_BITS = 10;
constexpr u32 DRIFT_BITS = 18;

struct Looks {
    u32 every, segment_sweeps, segments;
    const u16* __restrict__ levers;
    u32 stay_ages;
    const u32* __restrict__ stays;
    u64* open;  // for each replica, the order and the pull of the look that is under way
    double* sums;
};

// One thread's share of a look. Integers add up to the same in any order.
struct Tally {
    long long order, pull;
};

__device__ __forceinline__ bool look_is_due(u32 sweep, const Log& log, const Looks& looks) {
    return looks.every && sweep >= log.burn_in && (sweep - log.burn_in + 1) % looks.every == 0;
}

// An agent's part in the pull, before it is weighted.
__device__ __forceinline__ long long pull_of(
    const Agent& agent, u32 age, const Replica& replica, const u32* nu, const Table& table, const Looks& looks)
{
    const u32 entry = replica.table_start + min(age, replica.table_last);
    if (!table.idle) return ((2 * agent.up > agent.degree) - (2 * agent.up < agent.degree)) * looks.levers[entry];
    const u32* stays = looks.stays + (u64)replica.point * looks.stay_ages;
    const u32 stay = stays[min(age, looks.stay_ages - 1)], next = stays[min(age + 1, looks.stay_ages - 1)];
    const long long leaving = (threshold_of(agent, nu[entry], replica, table) >> 31) * next >> (31 + RESIDENCE_BITS - DRIFT_BITS);
    const long long of_up = ((1ll << RESIDENCE_BITS) - stay + next) * (1 << (DRIFT_BITS - RESIDENCE_BITS)) - leaving;
    return agent.spin ? of_up : -of_up;
}

__device__ __forceinline__ void add_to(Tally& tally, u32 spin, long long pull, int weight) {
    tally.order += spin ? weight : -weight;
    tally.pull += weight * pull;
}

__device__ __forceinline__ void hand_in(const Tally& tally, u64 replica, const Looks& looks) {
    atomicAdd(&looks.open[2 * replica], (u64)tally.order);
    atomicAdd(&looks.open[2 * replica + 1], (u64)tally.pull);
}

// Once all shares are handed in.
__device__ __forceinline__ void close_look(u64 replica, u32 sweep, const Log& log, const Looks& looks) {
    const double order = (long long)atomicExch(&looks.open[2 * replica], 0ull), square = __dmul_rn(order, order);
    double product = __dmul_rn((long long)atomicExch(&looks.open[2 * replica + 1], 0ull), order);
    double* sums = looks.sums + BALANCE_SUMS * (replica * looks.segments + (sweep - log.burn_in) / looks.segment_sweeps);
    sums[0] = __dadd_rn(sums[0], square);
    sums[1] = __dadd_rn(sums[1], __dmul_rn(square, square));
#pragma unroll 1
    for (u32 place = 2; place < BALANCE_SUMS; ++place, product = __dmul_rn(product, square))
        sums[place] = __dadd_rn(sums[place], product);
}

// The last parameters of every kernel that advances, and the Table, the Log and the Looks that they make.
#define SHARED_PARAMETERS                                                                    \
    u32 table_up, u32 table_idle, u32 idle_mask, const u32* entry_rows, const u32* entries,  \
    u32 burn_in, u32 bin_sweeps, u32 bins, u32 trace_length, double* sums, int* trace,       \
    u32 look_sweeps, u32 segment_sweeps, u32 segments, u32 stay_ages,                        \
    const u16* levers, const u32* stays, u64* open_looks, double* balance
#define SHARED_ARGUMENTS                                                                     \
    {entry_rows, entries, table_up, table_idle, idle_mask},                                  \
    {burn_in, bin_sweeps, bins, trace_length, sums, trace},                                  \
    {look_sweeps, segment_sweeps, segments, levers, stay_ages, stays, open_looks, balance}
