// Looks at the balance of flips (model/balance.py), as both ways of advancing take them.

constexpr u32 HEAVIEST = 16384;
constexpr u32 BALANCE_SUMS = 9;

struct Looks {
    u32 every;
    const u16* levers;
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

// An agent of which `up` neighbours are up.
__device__ __forceinline__ void tally_agent(
    Tally& tally, u32 spin, u32 age, u32 up, u32 degree, const Replica& replica, const Looks& looks)
{
    const int weight = min(degree, HEAVIEST), majority = (2 * up > degree) - (2 * up < degree);
    tally.order += spin ? weight : -weight;
    tally.pull += weight * majority * looks.levers[replica.table_start + min(age, replica.table_last)];
}

__device__ __forceinline__ void hand_in(const Tally& tally, u64 replica, const Looks& looks) {
    atomicAdd(&looks.open[2 * replica], (u64)tally.order);
    atomicAdd(&looks.open[2 * replica + 1], (u64)tally.pull);
}

// Once all shares are handed in.
__device__ __forceinline__ void close_look(u64 replica, const Looks& looks) {
    const double order = (long long)atomicExch(&looks.open[2 * replica], 0ull), square = __dmul_rn(order, order);
    double product = __dmul_rn((long long)atomicExch(&looks.open[2 * replica + 1], 0ull), order);
    double* sums = looks.sums + BALANCE_SUMS * replica;
    sums[0] = __dadd_rn(sums[0], square);
    sums[1] = __dadd_rn(sums[1], __dmul_rn(square, square));
#pragma unroll 1
    for (u32 place = 2; place < BALANCE_SUMS; ++place, product = __dmul_rn(product, square))
        sums[place] = __dadd_rn(sums[place], product);
}
