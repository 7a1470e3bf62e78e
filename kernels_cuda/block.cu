// The block kernel: takes each replica, one block each, through scheduled windows: a level at a time, a step a thread.

constexpr u32 BLOCK_THREADS = 256;

// Other threads flip other bits of the same word meanwhile, hence volatile.
__device__ __forceinline__ u32 spin_of(const volatile u32* spins, u32 node) {
    return spins[node / 32] >> node % 32 & 1;
}

template <bool SPINS_IN_SHARED, class Index>
__device__ __forceinline__ void advance_block(
    u64 first_window, u32 windows, u32 pairwise, const Graph<Index> graph,
    const Step* __restrict__ steps, const u16* __restrict__ level_ends,
    const Replica* replicas, const u32* __restrict__ nu,
    u32* all_spins, u16* ages, u32* oldest, const Table& table, const Log& log, const Looks& looks)
{
    const Replica& replica = replicas[blockIdx.x];  // a copy would take too many registers on sm_120
    const u64 key = graph.key;
    const u32 nodes = graph.nodes;
    const u32 room = min(WINDOW, nodes), words = nodes / 32 + 1;  // with the ghost's bit, always 0
    steps += (u64)replica.realization * windows * room;
    level_ends += (u64)replica.realization * windows * room;
    ages += (u64)blockIdx.x * nodes;

    Quad<u32>* draws = shared_memory;
    u32* own_spins = all_spins + (u64)blockIdx.x * words;
    u32* spins = SPINS_IN_SHARED ? (u32*)(draws + (room + 7) / 8) : own_spins;
    if (SPINS_IN_SHARED)
        for (u32 word = threadIdx.x; word < words; word += blockDim.x) spins[word] = own_spins[word];
    auto is_up = [&](u32 node) { return spin_of(spins, node); };
    auto count_up = [&](u32 row, u32 degree) {
        // All of a graph's rows are WEIGHTED, or none is.
        if (__ballot_sync(WHOLE_WARP, degree & WEIGHTED)) return weighted_up(graph.quads, row, degree, is_up);
        return over_row<u32>(graph.quads, row, degree, is_up);
    };

    u32 record_age = 0;
    for (u32 number = 0; number < windows; ++number, steps += room, level_ends += room) {
        const Window window = find_window(first_window + number, nodes);
        const u32 steps_per_call = pairwise ? 2 : 8;
        for (u32 call = threadIdx.x; steps_per_call * call < window.count; call += blockDim.x) {
            const u32 index = COARSE + (pairwise ? window.first / 2 : window.first / 8) + call;
            const Quad<u32> x = philox(index, window.sweep, pairwise ? 0 : replica.id, key);
            if (pairwise) ((u32*)draws)[call] = pairwise_draw(x.a, x.b, replica.id) | pairwise_draw(x.c, x.d, replica.id) << 16;
            else draws[call] = x;
        }
        __syncthreads();

        for (u32 level = 0, begin = 0; begin < window.count; ++level) {
            const u32 end = level_ends[level];
            for (u32 base = begin + threadIdx.x / 32 * 32; base < end; base += blockDim.x) {
                const bool busy = base + threadIdx.x % 32 < end;
                Step step = {};
                if (busy) step = steps[base + threadIdx.x % 32];
                const u32 age = busy ? ages[step.site] : 0;
                const u32 up = count_up(step.row, step.degree);
                if (!busy) continue;

                const u32 activation = nu[replica.table_start + min(age, replica.table_last)];
                const u32 coarse = ((const u32*)draws)[step.place / 2] >> 16 * (step.place % 2) & 0xffff;
                const Agent agent = {spin_of(spins, step.site), up, step.degree, step.kind};
                const u64 threshold = threshold_of(agent, activation, replica, table);
                const bool flip = flips(threshold, coarse, replica, window.first + step.place, window.sweep, key);
                if (flip) atomicXor(&spins[step.site / 32], 1u << step.site % 32);
                ages[step.site] = (u16)(flip ? 0 : min(age + 1, AGE_CAP));
                record_age = max(record_age, age);
            }
            __syncthreads();
            begin = end;
        }
        if (window.first + window.count == nodes && threadIdx.x < 32) {
            u32 up = 0;
            for (u32 word = threadIdx.x; word < words; word += 32) up += __popc(((volatile u32*)spins)[word]);
            up = over_warp(up);
            if (!threadIdx.x) measure(blockIdx.x, up, nodes, replica.zealot_sum, window.sweep, log);
        }
        if (window.first + window.count == nodes && look_is_due(window.sweep, log, looks)) {
            Tally tally = {0, 0};
            for (u32 base = threadIdx.x / 32 * 32; base < nodes; base += blockDim.x) {
                const u32 node = base + threadIdx.x % 32;
                const Site site = node < nodes ? graph.sites[node] : Site{};
                const u32 up = count_up(site.row, site.degree);
                if (!site.weight) continue;
                const Agent agent = {spin_of(spins, node), up, site.degree, site.kind};
                add_to(tally, agent.spin, pull_of(agent, ages[node], replica, nu, table, looks), site.weight);
            }
            hand_in(tally, blockIdx.x, looks);
            __syncthreads();
            if (!threadIdx.x) close_look(blockIdx.x, window.sweep, log, looks);
        }
    }

    if (SPINS_IN_SHARED)
        for (u32 word = threadIdx.x; word < words; word += blockDim.x) own_spins[word] = spins[word];
    atomicMax(&oldest[blockIdx.x], record_age);
}

#define BLOCK(name, SPINS_IN_SHARED, Index)                                                        \
    extern "C" __global__ void __launch_bounds__(BLOCK_THREADS, 4) name(                           \
        GRAPH_PARAMETERS(Index), const Step* steps, const u16* level_ends, u32 pairwise,           \
        const Replica* replicas, const u32* nu, u32* spins, u16* ages, u32* oldest,                \
        SHARED_PARAMETERS)                                                                         \
    {                                                                                              \
        advance_block<SPINS_IN_SHARED>(                                                            \
            first_window, windows, pairwise, GRAPH_OF(Index, replicas[blockIdx.x].realization),    \
            steps, level_ends, replicas, nu, spins, ages, oldest, SHARED_ARGUMENTS);               \
    }

BLOCK(block_16_shared, true, u16)
BLOCK(block_32_shared, true, u32)
BLOCK(block_16_global, false, u16)
BLOCK(block_32_global, false, u32)
