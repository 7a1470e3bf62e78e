// The flip rule and the measurements, as both ways of advancing need them.

constexpr u32 ONE = 1u << 31, HALF = 1u << 30, AGE_CAP = 0xffff, FINE_BITS = 46;

struct alignas(16) Replica {
    u64 id;
    u32 realization, noise, table_start, table_last;  // with a Table, `noise` is where its entries start
    u32 young_start, young_count;  // the start of its table that the group kernel keeps in shared memory
};

// A rule as tables (backends/chances.py). With the majority's shortcut there are none, and `idle` is 0.
struct Table {
    const u32 *kinds, *rows, *entries;
    u32 up, idle, idle_mask;
};

struct Log {
    u32 burn_in, bin_sweeps, bins, trace_length;
    double* sums;
    int* trace;
};

__device__ __forceinline__ u32 pairwise_draw(u32 a, u32 b, u64 id) { return (a * ((u32)id & 0xffff) + b) >> 16; }

// The chance of a flip in 62 bits, for an agent of which `up` neighbours are up.
__device__ __forceinline__ u64 threshold_of(u64 node, u32 spin, u32 up, u32 degree, u32 nu, const Replica& replica, const Table& table) {
    const u32 opposed = spin ? degree - up : up;
    if (!table.idle) return (u64)nu * (2 * opposed == degree ? HALF : 2 * opposed < degree ? replica.noise : ONE - replica.noise);
    const u32 place = table.rows[table.kinds[node]] + opposed + spin * table.up;
    const u32 idle = table.entries[replica.noise + table.idle + (place & table.idle_mask)];
    return (u64)nu * table.entries[replica.noise + place] + (u64)(ONE - nu) * idle;
}

// Whether an agent flips at this step of a sweep, given the top 16 bits of its draw.
__device__ __forceinline__ bool flips(u64 threshold, u32 coarse, const Replica& replica, u32 step, u32 sweep, u64 key) {
    u64 draw = (u64)coarse << FINE_BITS;
    if (coarse == threshold >> FINE_BITS) {
        const Quad<u32> x = philox(FINE + step, sweep, replica.id, key);
        draw |= ((u64)x.b << 32 | x.a) >> (64 - FINE_BITS);
    }
    return draw < threshold;
}

// After a sweep that left `up` spins up. The intrinsics keep products and sums from being fused.
__device__ __forceinline__ void measure(u64 replica, u32 up, u32 nodes, u32 sweep, const Log& log) {
    const int total = (int)(2 * up - nodes);
    if (log.trace_length) log.trace[replica * log.trace_length + sweep] = total;
    if (sweep < log.burn_in) return;
    double* sums = log.sums + 3 * (replica * log.bins + (sweep - log.burn_in) / log.bin_sweeps);
    const double size = total < 0 ? -total : total, square = __dmul_rn(size, size);
    sums[0] = __dadd_rn(sums[0], size);
    sums[1] = __dadd_rn(sums[1], square);
    sums[2] = __dadd_rn(sums[2], __dmul_rn(square, square));
}
