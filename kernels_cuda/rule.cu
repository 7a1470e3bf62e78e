// The flip rule and the measurements, as every way of advancing needs them.

constexpr u32 ONE = 1u << 31, HALF = 1u << 30, AGE_CAP = 0xffff, FINE_BITS = 46;

struct alignas(16) Replica {
    u64 id;
    u32 noise;  // with a Table, where its entries start
    u32 idle;  // its chance at nu = 0, unless that depends on the neighbours
    u32 young_start, young_last;  // the part of its activation that a team keeps in shared memory
    u32 table_start, table_last;  // the whole of it
    u32 realization, point;
    u32 zealot_sum, unused;  // of their spins, which the magnetization leaves out
};

// A rule as tables (engine/chances.py). With the majority's shortcut there are none, and `idle` is 0.
struct Table {
    const u32* __restrict__ rows;
    const u32* __restrict__ entries;
    u32 up, idle, idle_mask;
};

// `up` of its neighbours are up.
struct Agent {
    u32 spin, up, degree, kind;
    __device__ __forceinline__ Agent(u32 spin, u32 up, u32 degree, u32 kind) : spin(spin), up(up), degree(degree & ~WEIGHTED), kind(kind) {}
};

struct Log {
    u32 burn_in, bin_sweeps, bins, trace_length;
    double* sums;
    int* trace;
};

__device__ __forceinline__ u32 pairwise_draw(u32 a, u32 b, u64 id) { return (a * ((u32)id & 0xffff) + b) >> 16; }

// The top 16 bits of a replica's draw, from the Philox block of its step.
__device__ __forceinline__ u32 independent_draw(const Quad<u32>& x, u32 step) {
    return (step & 4 ? (step & 2 ? x.d : x.c) : (step & 2 ? x.b : x.a)) >> 16 * (step % 2) & 0xffff;
}

// The chance of a flip in 62 bits, by the majority's shortcut, by the tables, and by whichever applies.
__device__ __forceinline__ u64 majority_threshold(const Agent& agent, u32 nu, const Replica& replica) {
    const int lead = 2 * (agent.spin ? agent.up : agent.degree - agent.up) - agent.degree;  // of those that agree
    const int side = max(-1, min(lead, 1));
    return (u64)nu * (HALF + side * (replica.noise - HALF));
}

__device__ __forceinline__ u64 tabled_threshold(const Agent& agent, u32 row, u32 nu, const Replica& replica, const Table& table) {
    const u32 place = replica.noise + row + (agent.spin ? table.up + agent.degree - agent.up : agent.up);
    const u32 idle = table.idle_mask ? table.entries[place + table.idle] : replica.idle;
    return (u64)nu * table.entries[place] + (u64)(ONE - nu) * idle;
}

__device__ __forceinline__ u64 threshold_of(const Agent& agent, u32 nu, const Replica& replica, const Table& table) {
    return table.idle ? tabled_threshold(agent, table.rows[agent.kind], nu, replica, table) : majority_threshold(agent, nu, replica);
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
__device__ __forceinline__ void measure(u64 replica, u32 up, u32 nodes, u32 zealot_sum, u32 sweep, const Log& log) {
    const int total = (int)(2 * up - nodes - zealot_sum);
    if (log.trace_length) log.trace[replica * log.trace_length + sweep % log.trace_length] = total;
    if (sweep < log.burn_in) return;
    double* sums = log.sums + 3 * (replica * log.bins + (sweep - log.burn_in) / log.bin_sweeps);
    const double size = total < 0 ? -total : total, square = __dmul_rn(size, size);
    sums[0] = __dadd_rn(sums[0], size);
    sums[1] = __dadd_rn(sums[1], square);
    sums[2] = __dadd_rn(sums[2], __dmul_rn(square, square));
}
