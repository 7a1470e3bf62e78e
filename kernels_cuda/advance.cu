// Takes each replica, one block each, through scheduled windows: a level at a time, a step a thread.

constexpr u32 ADVANCE_THREADS = 256;
constexpr u32 ONE = 1u << 31, HALF = 1u << 30, AGE_CAP = 0xffff, FINE_BITS = 46;

struct alignas(8) Replica {
    u64 id;
    u32 realization, noise, table_start, table_last;
};

struct Log {
    u32 burn_in, bin_sweeps, bins, trace_length;
    double* sums;
    int* trace;
};

// Other threads flip other bits of the same word meanwhile, hence volatile.
__device__ __forceinline__ u32 spin_of(const volatile u32* spins, u32 node) {
    return spins[node / 32] >> node % 32 & 1;
}

// Called by the first warp after a sweep. The intrinsics keep products and sums from being fused.
__device__ __forceinline__ void measure(const volatile u32* spins, u32 nodes, u32 sweep, const Log& log) {
    u32 up = 0;
    for (u32 word = threadIdx.x; word <= nodes / 32; word += 32) up += __popc(spins[word]);
    const int total = (int)(2 * warp_sum(up) - nodes);
    if (threadIdx.x) return;
    if (log.trace_length) log.trace[(u64)blockIdx.x * log.trace_length + sweep] = total;
    if (sweep < log.burn_in) return;
    double* sums = log.sums + 3 * ((u64)blockIdx.x * log.bins + (sweep - log.burn_in) / log.bin_sweeps);
    const double size = total < 0 ? -total : total, square = __dmul_rn(size, size);
    sums[0] = __dadd_rn(sums[0], size);
    sums[1] = __dadd_rn(sums[1], square);
    sums[2] = __dadd_rn(sums[2], __dmul_rn(square, square));
}

template <bool SPINS_IN_SHARED, class Index>
__device__ __forceinline__ void advance(
    u64 first_window, u32 windows, u32 nodes,
    const u64* keys, const u64* quad_starts, const Index* __restrict__ neighbours,
    const Step* __restrict__ steps, const u16* __restrict__ level_ends,
    const Replica* replicas, const u32* __restrict__ nu,
    u32* all_spins, u16* ages, u32* oldest, const Log& log)
{
    const Replica replica = replicas[blockIdx.x];
    const u64 key = keys[replica.realization];
    const Quad<Index>* quads = (const Quad<Index>*)neighbours + quad_starts[replica.realization];
    const u32 room = min(WINDOW, nodes), words = nodes / 32 + 1;  // with the ghost's bit, always 0
    steps += (u64)replica.realization * windows * room;
    level_ends += (u64)replica.realization * windows * room;
    ages += (u64)blockIdx.x * nodes;

    Quad<u32>* draws = shared_memory;
    u32* own_spins = all_spins + (u64)blockIdx.x * words;
    u32* spins = SPINS_IN_SHARED ? (u32*)(draws + (room + 7) / 8) : own_spins;
    if (SPINS_IN_SHARED)
        for (u32 word = threadIdx.x; word < words; word += blockDim.x) spins[word] = own_spins[word];
    auto is_up = [&](u32 node, u32) { return spin_of(spins, node); };

    u32 record_age = 0;
    for (u32 number = 0; number < windows; ++number, steps += room, level_ends += room) {
        const Window window = find_window(first_window + number, nodes);
        for (u32 eighth = threadIdx.x; 8 * eighth < window.count; eighth += blockDim.x)
            draws[eighth] = philox(COARSE + window.first / 8 + eighth, window.sweep, replica.id, key);
        __syncthreads();

        for (u32 level = 0, begin = 0; begin < window.count; ++level) {
            const u32 end = level_ends[level];
            for (u32 base = begin + threadIdx.x / 32 * 32; base < end; base += blockDim.x) {
                const bool busy = base + threadIdx.x % 32 < end;
                Step step = {0, 0, 0, 0};
                if (busy) step = steps[base + threadIdx.x % 32];
                const u32 age = busy ? ages[step.site] : 0;
                const u32 up = over_row<false>(quads, step.row, step.degree, 0, is_up);
                if (!busy) continue;

                const u32 agreeing = spin_of(spins, step.site) ? up : step.degree - up;
                const u32 vote = 2 * agreeing == step.degree ? HALF
                               : 2 * agreeing > step.degree  ? replica.noise : ONE - replica.noise;
                const u64 threshold = (u64)vote * nu[replica.table_start + min(age, replica.table_last)];
                const u64 coarse = ((const u32*)draws)[step.place / 2] >> 16 * (step.place % 2) & 0xffff;
                u64 draw = coarse << FINE_BITS;
                if (coarse == threshold >> FINE_BITS) {
                    const Quad<u32> x = philox(FINE + window.first + step.place, window.sweep, replica.id, key);
                    draw |= ((u64)x.b << 32 | x.a) >> (64 - FINE_BITS);
                }

                const bool flip = draw < threshold;
                if (flip) atomicXor(&spins[step.site / 32], 1u << step.site % 32);
                ages[step.site] = (u16)(flip ? 0 : min(age + 1, AGE_CAP));
                record_age = max(record_age, age);
            }
            __syncthreads();
            begin = end;
        }
        if (window.first + window.count == nodes && threadIdx.x < 32) measure(spins, nodes, window.sweep, log);
    }

    if (SPINS_IN_SHARED)
        for (u32 word = threadIdx.x; word < words; word += blockDim.x) own_spins[word] = spins[word];
    atomicMax(&oldest[blockIdx.x], record_age);
}

#define ADVANCE(name, SPINS_IN_SHARED, Index)                                                        \
    extern "C" __global__ void __launch_bounds__(ADVANCE_THREADS, 4) name(                           \
        u64 first_window, u32 windows, u32 nodes,                                                    \
        const u64* keys, const u64* quad_starts, const Index* neighbours,                            \
        const Step* steps, const u16* level_ends, const Replica* replicas, const u32* nu,            \
        u32* spins, u16* ages, u32* oldest,                                                          \
        u32 burn_in, u32 bin_sweeps, u32 bins, u32 trace_length, double* sums, int* trace)           \
    {                                                                                                \
        advance<SPINS_IN_SHARED>(first_window, windows, nodes, keys, quad_starts, neighbours, steps, \
                                 level_ends, replicas, nu, spins, ages, oldest,                      \
                                 {burn_in, bin_sweeps, bins, trace_length, sums, trace});            \
    }

ADVANCE(advance_16_shared, true, u16)
ADVANCE(advance_32_shared, true, u32)
ADVANCE(advance_16_global, false, u16)
ADVANCE(advance_32_global, false, u32)
